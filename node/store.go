package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/storage/pool"
)

// StoreReport is what CheckStore found.
type StoreReport struct {
	Keys  int64 `json:"keys"`
	Bytes int64 `json:"bytes"`
	// Repaired counts the damaged copies that were rewritten from a mirror.
	Repaired int64 `json:"repaired"`
	// Damaged counts what is still wrong, and Problems describes the first thousand.
	Damaged  int64    `json:"damaged"`
	Problems []string `json:"problems,omitempty"`
}

// CheckStore verifies every checksum in a stopped node's store, and on a pool that
// every block is either free or used once. Damage goes into the report; the error
// is for a check that could not finish.
func CheckStore(ctx context.Context, config Config) (StoreReport, error) {
	f, err := openFolder(config)
	if err != nil {
		return StoreReport{}, err
	}
	defer f.close()
	store, err := engines.Open(f.spec())
	if err != nil {
		return StoreReport{}, f.adviseOnStore(err)
	}
	report, err := store.Check(ctx)
	return StoreReport(report), errors.Join(err, store.Close())
}

// ResetOptions are the choices for ResetStore.
type ResetOptions struct {
	// Format also destroys data on the devices that is not this node's store.
	Format bool
	// DryRun reports what would be refused, and changes nothing.
	DryRun bool
}

// ResetStore replaces a stopped node's store by an empty one, on the devices that
// its settings list now. At its next start the node rebuilds from the others, and
// has no vote until then. That is the remedy for a lost device and for damage. It
// is also the sure way after a store was restored from a backup, which looks sound but
// has forgotten later promises. A ring's only member is refused.
func ResetStore(config Config, options *ResetOptions) error {
	if options == nil {
		options = &ResetOptions{}
	}
	f, err := openFolder(config)
	if err != nil {
		return err
	}
	defer f.close()
	spec := f.spec()
	if err := engines.RequireOwn(spec); errors.Is(err, pool.ErrForeign) && !options.Format {
		return fmt.Errorf("%w; --format destroys what it holds", err)
	} else if err != nil && !errors.Is(err, pool.ErrForeign) {
		return err
	}
	if err := f.requireOthers(options.DryRun); err != nil || options.DryRun {
		return err
	}
	store, err := engines.Create(spec, true)
	if err != nil {
		return err
	}
	return errors.Join(store.Claim(spec.Owner), store.Close())
}

// requireOthers makes sure that the node knows members to rebuild from. The store,
// if it can still be read, knows better than the list beside it.
func (f *folder) requireOthers(dryRun bool) error {
	known, err := f.members()
	state := f.storedState()
	if state != nil {
		known, err = &members{Ring: state.RingID, Nodes: profile.Members(state)}, nil
	}
	switch {
	case err != nil:
		return err
	case known == nil && f.config.Join != "":
		return nil
	case known == nil || len(f.others(known.Nodes)) == 0 || state != nil && !f.othersHoldData(state):
		return wire.Errorf(wire.Conflict, "this node knows no other member that stores data, so its store is the only copy, and was left as it is")
	case dryRun:
		return nil
	}
	return f.saveMembers(known.Ring, known.Nodes)
}

func (f *folder) othersHoldData(state *ringstate.State) bool {
	for _, member := range state.Members {
		if member.ID != f.self() && state.Full(member.ID) && member.Intact() && !member.Witness {
			return true
		}
	}
	return false
}

// storedState is nil if the store has no ring version, or cannot be read.
func (f *folder) storedState() *ringstate.State {
	engine, err := engines.Open(f.spec())
	if err != nil {
		return nil
	}
	defer engine.Close()
	store, err := local.Open(new(sched.System), engine)
	if err != nil {
		return nil
	}
	state, err := catalog.Load(store)
	if err != nil {
		return nil
	}
	return state
}
