package client

import "github.com/ringstore/ringstore/internal/base/wire"

// Validate reports, with ErrInvalid and without asking a node, what is wrong with the
// policy in any ring. It also wants ColdAfter and Cold to be set together. CreateBucket
// and SetPolicy do not: they ignore Cold without ColdAfter, and take a zero Cold for the
// default redundancy.
func (p Policy) Validate() error {
	chosen, err := p.internal()
	if err == nil {
		err = chosen.Validate()
	}
	if err != nil {
		return err
	}
	switch cold := p.Cold.isSet(); {
	case cold && p.ColdAfter == 0:
		return wire.Errorf(wire.Invalid, "the policy says where cold data goes, but not when: give --cold-after (in Go, ColdAfter)")
	case !cold && p.ColdAfter > 0:
		return wire.Errorf(wire.Invalid, "the policy says when data is cold, but not where it goes: give --cold-clones, --cold-erasure or --cold-pool (in Go, Cold)")
	}
	return nil
}

func (r Redundancy) isSet() bool {
	return r.Clones != 0 || r.DataShards != 0 || r.ParityShards != 0 || r.WriteThreshold != 0 || len(r.Pool) > 0
}
