package dashboard

import (
	"strconv"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

var traitsForm = form[client.Traits]{
	fieldAt("name", "Name", asWord, func(t *client.Traits) *string { return &t.Name }),
	fieldAt("weight", "Weight", notation[uint64]{units.FormatWeight, units.ParseWeight}, func(t *client.Traits) *uint64 { return &t.Weight }),
	fieldAt("zone", "Zone", asWord, func(t *client.Traits) *string { return &t.Zone }),
	fieldAt("labels", "Labels", asWords, func(t *client.Traits) *[]string { return &t.Labels }),
	fieldAt("clearance", "Cleared for", asWords, func(t *client.Traits) *[]string { return &t.Clearance }),
}

func getTraits(c *call) (map[string]string, error) {
	member, err := c.client.Member(c.ctx, c.query.Get("node"))
	return traitsForm.show(&member.Traits), err
}

func editTraits(c *call) (client.Change, error) {
	changes, err := decode[edits](c.body)
	if err != nil {
		return client.Change{}, err
	}
	member, err := c.client.Member(c.ctx, c.query.Get("node"))
	if err != nil {
		return client.Change{}, err
	}
	if err := traitsForm.apply(&member.Traits, changes); err != nil {
		return client.Change{}, err
	}
	return c.client.SetTraits(c.ctx, member.PeerID, member.Traits, c.changeOptions())
}

func leave(c *call) (client.Change, error) {
	return c.client.Leave(c.ctx, c.query.Get("node"), c.changeOptions())
}

func removeNode(c *call) (client.Change, error) {
	return c.client.Remove(c.ctx, c.query.Get("node"), c.changeOptions())
}

func getDevices(c *call) (client.Store, error) { return c.client.Devices(c.ctx, c.query.Get("node")) }

// newDevice has its size as it was typed.
type newDevice struct {
	Path   string `json:"path"`
	Size   string `json:"size"`
	Format bool   `json:"format"`
}

func addDevice(c *call) (client.Store, error) {
	device, err := decode[newDevice](c.body)
	if err != nil {
		return client.Store{}, err
	}
	size, err := asSize.parse(device.Size)
	if err != nil {
		return client.Store{}, mistyped(err)
	}
	return c.client.AddDevice(c.ctx, c.query.Get("node"), device.Path, &client.AddDeviceOptions{Size: size, Format: device.Format})
}

// jobID names work that outlasts a call. The page chooses it, and repeats the call with it until the work has ended.
func (c *call) jobID() (uint64, error) {
	id, err := strconv.ParseUint(c.query.Get("id"), 10, 64)
	if err != nil || id == 0 {
		return 0, wire.Errorf(wire.Invalid, "the call needs an id, which is a number above zero")
	}
	return id, nil
}

// progress is how far a job is.
type progress struct {
	Finished bool  `json:"finished"`
	Done     int64 `json:"done"`
	Total    int64 `json:"total"`
}

func drainDevice(c *call) (progress, error) {
	id, err := c.jobID()
	if err != nil {
		return progress{}, err
	}
	member, err := c.session.State().Resolve(c.query.Get("node"))
	if err != nil {
		return progress{}, err
	}
	drain, err := session.AskNode(c.ctx, c.session, api.DrainDeviceMethod, member.ID, api.DrainDevice{Path: c.query.Get("path"), ID: id})
	if err != nil {
		return progress{}, err
	}
	return progress{drain.Finished, drain.Moved, drain.Total}, nil
}
