package dashboard

import (
	"strconv"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func diagnose(c *call) ([]client.Check, error) {
	checks, err := c.client.Diagnose(c.ctx)
	for _, check := range checks {
		for i, f := range check.Findings {
			check.Findings[i] = client.Finding{Problem: f.Problem, Message: forPage(f.Message), Remedy: forPage(f.Remedy)}
		}
	}
	return checks, err
}

type scrubbing struct {
	progress
	client.Scrubbed
}

// scrub is one round of client.Scrub's loop, which the page runs.
func (s *Server) scrub(c *call) (scrubbing, error) {
	id, err := c.jobID()
	if err != nil {
		return scrubbing{}, err
	}
	state, err := session.AskNode(c.ctx, c.session, api.TaskMethod, s.options.Self, api.Task{ID: id, Kind: background.Scrub, Recall: c.query.Has("first")})
	if err != nil {
		return scrubbing{}, err
	}
	n := state.Counts
	return scrubbing{progress{state.Finished, n.Done, n.Total}, client.Scrubbed{
		Checked: n.Checked, Bytes: n.Bytes, Repaired: n.Repaired, Lost: n.Lost, Waiting: n.Waiting, Reason: forPage(n.Problem), Absent: append([]string{}, state.Absent...),
	}}, nil
}

func planUpgrade(c *call) (client.Upgrade, error) {
	return c.client.Upgrade(c.ctx, &client.UpgradeOptions{DryRun: true})
}

// upgrade raises the ring only from the level that the user saw.
func upgrade(c *call) (client.Upgrade, error) {
	plan, err := planUpgrade(c)
	if err != nil {
		return plan, err
	}
	if strconv.Itoa(plan.Level) != c.query.Get("from") {
		return plan, changedMeanwhile("the ring's level")
	}
	return c.client.Upgrade(c.ctx, nil)
}
