package transfer

import (
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// blocks is the number of sums that a comparison starts with.
	blocks = 256
	// sectorsAtOnce and maxListed bound one listing of sectors.
	sectorsAtOnce = 256
	maxListed     = 1024
)

// pairing is the data that one node may pull from another, within the plan of one version.
type pairing struct {
	state        *ringstate.State
	taker, donor ring.NodeID
	// handover selects what the taker is taking over, rather than what it holds.
	handover bool
	// routine leaves out the chunks of uploads that are going on, which may be on their way here.
	routine bool
}

func (p pairing) covers(sector ring.Sector, group ringstate.Group) bool {
	h := p.state.Holding(group, sector)
	if !slices.Contains(h.Old, p.donor) {
		return false
	}
	if p.handover {
		return h.Merges(p.taker)
	}
	return slices.Contains(h.Old, p.taker)
}

// asDonor is the pairing for a request. Once it has been made, the node has cast
// every vote that it ever will under older versions.
func (m *Mover) asDonor(ctx context.Context, from rpc.Origin, handover bool) (pairing, error) {
	state, err := m.p.Catalog.AsHolder(ctx, from.Ring)
	return pairing{state: state, taker: from.Node, donor: m.p.Endpoint.Self, handover: handover}, err
}

type compareRequest struct {
	Handover bool `cbor:"1,keyasint,omitempty"`
	// Blocks are the taker's sums, over sectors that are equal modulo blocks.
	Blocks map[ring.Sector]uint64 `cbor:"2,keyasint,omitempty"`
}

// compareReply lists the blocks that differ, with the donor's sums for their sectors.
type compareReply struct {
	Blocks  map[ring.Sector]bool   `cbor:"2,keyasint,omitempty"`
	Sectors map[ring.Sector]uint64 `cbor:"1,keyasint,omitempty"`
}

var compareMethod = rpc.Method[compareRequest, compareReply]{ID: 50, Large: true, Timeout: slowCall}

func (m *Mover) sums(p pairing) (sectors, byBlock map[ring.Sector]uint64, err error) {
	sectors, byBlock = map[ring.Sector]uint64{}, map[ring.Sector]uint64{}
	for _, shelf := range m.p.Store.Shelves() {
		err := shelf.EachDigest(func(sector ring.Sector, d local.Digest) {
			if p.covers(sector, d.Group) {
				sectors[sector] += d.Sum
				byBlock[sector%blocks] += d.Sum
			}
		})
		if err != nil {
			return nil, nil, err
		}
	}
	return sectors, byBlock, nil
}

func (m *Mover) serveCompare(ctx context.Context, from rpc.Origin, request *compareRequest) (*compareReply, error) {
	p, err := m.asDonor(ctx, from, request.Handover)
	if err != nil {
		return nil, err
	}
	sectors, byBlock, err := m.sums(p)
	reply := &compareReply{Sectors: sectors, Blocks: map[ring.Sector]bool{}}
	for block := range ring.Sector(blocks) {
		if byBlock[block] != request.Blocks[block] {
			reply.Blocks[block] = true
		}
	}
	maps.DeleteFunc(sectors, func(sector ring.Sector, _ uint64) bool { return !reply.Blocks[sector%blocks] })
	return reply, err
}

// differing lists the sectors in which the donor may have something that this node
// lacks, and those in which it may be the other way round.
func (m *Mover) differing(ctx context.Context, p pairing) (theirs, ours []ring.Sector, err error) {
	latest := p
	latest.state = m.p.Catalog.State()
	mine, byBlock, err := m.sums(latest)
	if err != nil {
		return nil, nil, err
	}
	reply, err := ask(ctx, m, compareMethod, p, &compareRequest{Handover: p.handover, Blocks: byBlock})
	if err != nil {
		return nil, nil, err
	}
	differ := func(sums map[ring.Sector]uint64) []ring.Sector {
		maps.DeleteFunc(sums, func(sector ring.Sector, _ uint64) bool { return !reply.Blocks[sector%blocks] })
		return slices.DeleteFunc(slices.Sorted(maps.Keys(sums)), func(sector ring.Sector) bool { return reply.Sectors[sector] == mine[sector] })
	}
	return differ(reply.Sectors), differ(mine), nil
}

func ask[Request, Reply any](ctx context.Context, m *Mover, method rpc.Method[Request, Reply], p pairing, request *Request) (reply *Reply, err error) {
	const grace = slowCall / 60
	err = m.p.Catalog.WithinPlan(p.state, func(state *ringstate.State) (err error) {
		reply, err = rpc.TryFor(ctx, m.p.Endpoint, method, p.donor, state.Version, request, grace)
		return err
	})
	if code := wire.CodeOf(err); code == wire.Unavailable || code == wire.Damaged {
		// A donor's damage is no loss while there are other donors.
		err = wire.Errorf(wire.Unavailable, "cannot fetch from %s: %v", p.state.NameOf(p.donor), err)
	}
	return reply, err
}

// bookmark is how far the listing of one sector has come.
type bookmark struct {
	Class    storage.Class  `cbor:"1,keyasint,omitempty"`
	InUses   bool           `cbor:"2,keyasint,omitempty"`
	Position local.Position `cbor:"3,keyasint,omitempty"`
}

type listRequest struct {
	Handover bool          `cbor:"1,keyasint,omitempty"`
	Sectors  []ring.Sector `cbor:"2,keyasint"`
	// From applies to the first sector.
	From bookmark `cbor:"3,keyasint"`
}

type listReply struct {
	Records []local.Held `cbor:"1,keyasint,omitempty"`
	Uses    []local.Use  `cbor:"2,keyasint,omitempty"`
	// Done counts the sectors that are listed in full, and Next is for the one after.
	Done int      `cbor:"3,keyasint,omitempty"`
	Next bookmark `cbor:"4,keyasint"`
	// Busy says that the donor is serving clients.
	Busy bool `cbor:"5,keyasint,omitempty"`
}

var listMethod = rpc.Method[listRequest, listReply]{ID: 51, Large: true, Timeout: slowCall}

func (m *Mover) serveList(ctx context.Context, from rpc.Origin, request *listRequest) (*listReply, error) {
	p, err := m.asDonor(ctx, from, request.Handover)
	if err != nil {
		return nil, err
	}
	reply := &listReply{Next: request.From, Busy: m.p.Pacer.ServingClients()}
	for reply.Done < len(request.Sectors) && len(reply.Records)+len(reply.Uses) < maxListed {
		shelves := slices.DeleteFunc(m.p.Store.Shelves(), func(shelf *local.Shelf) bool { return shelf.Class() < reply.Next.Class })
		if len(shelves) == 0 {
			reply.Done, reply.Next = reply.Done+1, bookmark{}
		} else if err := reply.addPage(p, shelves[0], request.Sectors[reply.Done]); err != nil {
			return nil, err
		}
	}
	return reply, nil
}

// addPage adds the page at the reply's bookmark, and moves that on.
func (r *listReply) addPage(p pairing, shelf *local.Shelf, sector ring.Sector) error {
	if shelf.Class() != r.Next.Class {
		r.Next = bookmark{Class: shelf.Class()}
	}
	if !r.Next.InUses {
		records, next, err := shelf.RecordsIn(sector, r.Next.Position)
		r.Records = append(r.Records, slices.DeleteFunc(records, func(h local.Held) bool {
			return !p.covers(sector, ringstate.Group{Bucket: h.Key.Bucket})
		})...)
		r.Next.Position, r.Next.InUses = next, next == nil
		return err
	}
	uses, next, err := shelf.UsesIn(sector, r.Next.Position)
	r.Uses = append(r.Uses, slices.DeleteFunc(uses, func(use local.Use) bool {
		return !p.covers(sector, ringstate.Group{Form: use.Ref.Chunk.Form}) || p.state.Bucket(use.Ref.Owner.Bucket) == nil
	})...)
	if r.Next.Position = next; next == nil {
		r.Next = bookmark{Class: shelf.Class() + 1}
	}
	return err
}

// pull lists the donor's entries in the sectors, and hands over, a page at a time,
// the records that are ahead of this node's and the references that it lacks.
func (m *Mover) pull(ctx context.Context, p pairing, sectors []ring.Sector, take func(page *listReply, finished []ring.Sector) error) error {
	return m.list(ctx, p, sectors, func(page *listReply, finished []ring.Sector) error {
		if err := m.dropKnown(page); err != nil {
			return err
		}
		return take(page, finished)
	})
}

// list is pull for all of the donor's entries.
func (m *Mover) list(ctx context.Context, p pairing, sectors []ring.Sector, take func(page *listReply, finished []ring.Sector) error) error {
	var from bookmark
	for len(sectors) > 0 {
		some := sectors[:min(len(sectors), sectorsAtOnce)]
		page, err := ask(ctx, m, listMethod, p, &listRequest{Handover: p.handover, Sectors: some, From: from})
		if err != nil {
			return err
		}
		if page.Done > len(some) {
			return wire.Errorf(wire.Invalid, "a listing claims more sectors than were asked for")
		}
		if page.Busy {
			m.p.Pacer.Yield()
		}
		if err := take(page, some[:page.Done]); err != nil {
			return err
		}
		sectors, from = sectors[page.Done:], page.Next
	}
	return nil
}

// dropKnown drops from the page what this node has, and what has been deleted with its bucket.
func (m *Mover) dropKnown(page *listReply) (err error) {
	state := m.p.Catalog.State()
	page.Records = slices.DeleteFunc(page.Records, func(theirs local.Held) bool {
		if state.Bucket(theirs.Key.Bucket) == nil {
			return true
		}
		mine, readErr := m.recordShelf(state, theirs.Key).Acceptor(theirs.Key)
		if readErr != nil {
			err = readErr
		}
		return theirs.Acceptor.Promised <= mine.Promised && !theirs.Acceptor.Vote.Outranks(mine.Vote)
	})
	page.Uses = slices.DeleteFunc(page.Uses, func(use local.Use) bool {
		form := state.Form(use.Ref.Chunk.Form)
		if form == nil {
			return true
		}
		has, readErr := m.p.Store.Shelf(form.Class).HasRef(use.Ref)
		if readErr != nil {
			err = readErr
		}
		return has
	})
	return err
}

func (m *Mover) recordShelf(state *ringstate.State, key local.Key) *local.Shelf {
	return m.p.Store.Shelf(state.Bucket(key.Bucket).Class)
}
