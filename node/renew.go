package node

import (
	"errors"
	"strings"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/replica/watchdog"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/storage"
)

// renew goes on with an empty store, which the ring then fills. Both ports stay open,
// and clients' commands are served from the other holders meanwhile.
func (n *Node) renew() error {
	retired, old := n.core.Load(), n.store.Load()
	// If the node is killed halfway, this list is what leads it back.
	state := retired.Catalog.State()
	if err := n.folder.saveMembers(state.RingID, n.currentEdits(state).Apply(profile.Members(state))); err != nil {
		return err
	}
	spec := n.folder.spec()
	standIn := n.folder.config.path(standInFile)
	if spec.Logger = n.log; old.Devices()[0].Path != standIn {
		spec.Devices = old.Devices()
	}
	// What is known to keep a new store from being made must not cost the old one.
	if spec.Mirror && len(spec.Devices) < 2 {
		return errors.New("its mirror has one device left")
	}
	if err := old.Missing(); err != nil {
		return err
	}
	retired.Retire()
	// What the old store fails to write as it closes is about to go anyway.
	_ = old.Close()
	store, err := engines.Create(spec, true)
	if err != nil {
		return err
	}
	n.store.Store(store)
	if err := errors.Join(store.Claim(spec.Owner), retired.Inherit(store), durable.Remove(standIn)); err != nil {
		return err
	}
	c, err := n.assemble(store, false)
	if err != nil {
		return err
	}
	c.Start()
	n.site.Store(n.newSite(c))
	return nil
}

func isDamage(err error) bool {
	return errors.Is(err, storage.ErrCorrupt) || errors.Is(err, watchdog.ErrDamaged)
}

// standIn makes a small store that passes for damaged, for a node whose own is too damaged to
// open. On that the node follows the ring, and renews its own store as it would any other.
// It returns the failure to open if that is no damage, or no other member can make up for it.
func (n *Node) standIn(failure error) (*engines.Store, error) {
	known, err := n.folder.members()
	if !isDamage(failure) || err != nil || known == nil || len(n.folder.others(known.Nodes)) == 0 || engines.RequireOwn(n.folder.spec()) != nil {
		return nil, failure
	}
	config := n.folder.config
	store, err := engines.Create(config.spec(Store{Engine: Pool, Devices: []Device{{Path: standInFile}}, KeyFile: config.Store.KeyFile}, n.folder.self()), true)
	if err != nil {
		return nil, errors.Join(failure, err)
	}
	cause, _, _ := strings.Cut(failure.Error(), "\n")
	n.log.Error("the store is too damaged to open: the node leaves it as it is, until the others have shown that they have its data", "cause", cause)
	store.Condemn(errors.New(cause))
	return store, nil
}
