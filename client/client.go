// Package client is the Go API of Ringstore: objects, buckets, access keys and
// the ring's members.
//
// A Client talks to any node, and turns to another when one fails. Every call on
// an object is linearizable, and a write takes effect at most once however often
// it is sent. Without a quorum the answer is ErrUnavailable, never a guess.
//
// An object's name is any UTF-8 of 1 to 1,024 bytes, and is never cleaned as a
// path. Wherever a method takes a pointer to options or to a condition, nil
// means the defaults.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/paths"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Options are the choices for Open and Connect.
type Options struct {
	// Via is a node that gets every command first, while it is up. By default a
	// command goes straight to a node that holds its data.
	Via string
}

// Client is a connection to a ring, under one access key. It is safe for
// concurrent use, and one is enough for a program.
type Client struct {
	owner
	session    *session.Session
	credential peer.Credential
	host       *peer.Host
	files      *paths.Service
	tasks      *sched.System
	end        context.CancelFunc
	edits      atomic.Pointer[profile.Edits]
}

// Open connects to the ring of a profile file. An empty path means the file in
// $RINGSTORE_PROFILE, or else the one in the user's configuration folder. If the
// file is the user's own and writable, its list of nodes is kept up to date.
//
// The context bounds only the connecting.
func Open(ctx context.Context, path string, options *Options) (*Client, error) {
	path, err := profile.Locate(path)
	if err != nil {
		return nil, err
	}
	p, err := profile.Load(path)
	if err != nil {
		return nil, err
	}
	if path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	return connect(ctx, p, orZero(options), func(state *ringstate.State, keepEdits bool) { refreshProfile(path, state, keepEdits) })
}

// Connect is Open for a profile that is held as values.
func Connect(ctx context.Context, p Profile, options *Options) (*Client, error) {
	if err := p.validate(); err != nil {
		return nil, err
	}
	return connect(ctx, p.internal(), orZero(options), func(*ringstate.State, bool) {})
}

func connect(ctx context.Context, p profile.Profile, options Options, learned func(state *ringstate.State, keepEdits bool)) (_ *Client, err error) {
	c := &Client{credential: peer.Credential{ID: p.AccessKey, Secret: p.SecretKey}, tasks: &sched.System{}}
	if c.host, err = peer.Dial(c.credential, nil); err != nil {
		return nil, wire.Errorf(wire.Invalid, "the profile's access key cannot be one: %v", err)
	}
	var life context.Context
	life, c.end = context.WithCancel(context.WithoutCancel(ctx))
	guest := session.Guest{Runtime: c.tasks, Transport: c.host, RingID: p.Ring, Learned: func(state *ringstate.State) {
		learned(state, c.locateMembers(state))
	}}
	written := profile.EditsOf(p.Nodes)
	c.edits.Store(&written)
	for _, node := range p.Nodes {
		c.host.SetAddresses(node.ID, written[node.ID])
		guest.Seeds = append(guest.Seeds, node.ID)
	}
	c.files = paths.ForClient(c.tasks)
	c.tasks.Go(func() { c.files.Run(life) })
	c.session, err = session.Connect(ctx, life, guest, session.Options{Paths: c.files})
	c.owner = session.Own(c.session)
	if errors.Is(err, ErrUnavailable) {
		err = fmt.Errorf("%w; the profile lists %s", err, someAddresses(p.Nodes))
	}
	if err == nil && options.Via != "" {
		// Only the ring knows which node a name means.
		var via *ringstate.Member
		if via, err = c.session.State().Resolve(options.Via); err == nil {
			c.session = c.session.Via(via.ID)
		}
	}
	if err != nil {
		_ = c.Close() // the failure to connect is the one to report
		return nil, err
	}
	return c, nil
}

func someAddresses(nodes []profile.Node) string {
	const most = 5
	text := strings.Join(convert(nodes[:min(most, len(nodes))], func(n profile.Node) string { return n.Addresses[0] }), ", ")
	if len(nodes) > most {
		text += fmt.Sprintf(" and %d more", len(nodes)-most)
	}
	return text
}

// Close ends the client's connections, and fails the calls that are in progress.
func (c *Client) Close() error {
	c.closeFiles()
	c.end()
	err := c.host.Close()
	c.tasks.Wait()
	return err
}

// Members lists the ring's nodes by name, as the client last heard of them. It
// asks no node, and needs no right.
func (c *Client) Members() []Member {
	members := convert(c.session.State().Members, memberOf)
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return members
}
