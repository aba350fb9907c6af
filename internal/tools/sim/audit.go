package sim

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// audit looks into every store of a ring at rest. Each record and chunk must be
// on exactly its holders, and nothing else may be anywhere.
type audit struct {
	state   *ringstate.State
	records map[local.Key]map[ring.NodeID]*paxos.Report
	refs    map[record.Ref][]ring.NodeID
	pieces  map[record.Chunk]map[ring.NodeID]*local.Piece
	// used are the references that some revision reaches.
	used map[record.Ref]bool
}

func (w *world) audit() (objects int, err error) {
	a := &audit{
		state: w.latest, records: map[local.Key]map[ring.NodeID]*paxos.Report{}, refs: map[record.Ref][]ring.NodeID{},
		pieces: map[record.Chunk]map[ring.NodeID]*local.Piece{}, used: map[record.Ref]bool{},
	}
	for _, id := range a.state.Nodes() {
		// A late copy of its application can bring back a node that has left and is off.
		if a.state.Member(id).Stage == ringstate.Parked && w.node(id).retired {
			continue
		}
		if err := a.read(w.node(id)); err != nil {
			return 0, fmt.Errorf("%s: %w", id, err)
		}
	}
	for key, copies := range a.records {
		if err := a.checkRecord(key, copies); err != nil {
			return 0, fmt.Errorf("the record of %q: %w", key.Name, err)
		}
	}
	referred := map[record.Chunk]bool{}
	for ref, nodes := range a.refs {
		if referred[ref.Chunk] = true; !a.used[ref] {
			return 0, fmt.Errorf("%v have leaked a reference, whose holders are %v: %+v", nodes, ref.Chunk.Holding(a.state).Old, ref)
		}
	}
	for chunk, pieces := range a.pieces {
		if !referred[chunk] {
			return 0, fmt.Errorf("%v have leaked the chunk %+v", slices.Collect(maps.Keys(pieces)), chunk)
		}
	}
	for key := range a.records {
		if !a.timed(key) {
			objects++
		}
	}
	return objects, nil
}

// timed reports whether the record is locked and waits for its time, so that it cannot be cleaned up.
func (a *audit) timed(key local.Key) bool {
	b := a.state.Bucket(key.Bucket)
	return b != nil && b.Name == timedBucket
}

func (a *audit) read(n *node) error {
	ctx, shelf := context.Background(), n.core.Store.Shelf(storage.DefaultClass)
	records, timed, refs, shards, addresses := 0, 0, 0, 0, map[storage.Hash]bool{}
	for sector := range ring.Sector(a.state.Layout().Sectors()) {
		held, _, err := shelf.RecordsIn(sector, nil)
		if err != nil {
			return err
		}
		for _, h := range held {
			if a.timed(h.Key) {
				timed++
			}
			if a.records[h.Key] == nil {
				a.records[h.Key] = map[ring.NodeID]*paxos.Report{}
			}
			if a.records[h.Key][n.id], err = shelf.Report(ctx, h.Key, paxos.Vote{}); err != nil {
				return err
			}
		}
		records += len(held)
		err = local.Pages(func(from local.Position) ([]local.Use, local.Position, error) { return shelf.UsesIn(sector, from) }, func(uses []local.Use) error {
			for _, use := range uses {
				a.refs[use.Ref] = append(a.refs[use.Ref], n.id)
			}
			refs += len(uses)
			return nil
		})
		if err != nil {
			return err
		}
		slots, _, err := shelf.PiecesIn(sector, nil)
		if err != nil {
			return err
		}
		for _, slot := range slots {
			piece, err := shelf.ReadPiece(ctx, slot)
			if err != nil {
				return err
			}
			if a.pieces[slot.Chunk] == nil {
				a.pieces[slot.Chunk] = map[ring.NodeID]*local.Piece{}
			}
			if a.pieces[slot.Chunk][n.id] = piece; piece.Index == erasure.Whole {
				addresses[piece.Address] = true
			} else {
				shards++
			}
		}
	}
	if err := checkDigests(shelf); err != nil {
		return err
	}
	keys := n.disk.count()
	scattered := keys['S']
	if keys['V'] != scattered || keys['N'] != scattered || keys['L'] != records-scattered || keys['O'] != 2*keys['L'] || keys['W'] != refs || keys['c'] != len(addresses) || keys['d'] != len(addresses) || keys['Z'] != shards || keys['T'] > timed || keys['Q'] > 0 {
		return fmt.Errorf("the keys %v do not fit %d records, %d references, %d shards and %d whole copies", keys, records, refs, shards, len(addresses))
	}
	return nil
}

// checkDigests compares the digests that were kept through the run with a new count.
func checkDigests(shelf *local.Shelf) error {
	type sectorDigest struct {
		ring.Sector
		local.Digest
	}
	var counts [2]map[sectorDigest]bool
	for i := range counts {
		counts[i] = map[sectorDigest]bool{}
		if err := shelf.EachDigest(func(sector ring.Sector, d local.Digest) { counts[i][sectorDigest{sector, d}] = true }); err != nil {
			return err
		}
		shelf.Recount()
	}
	if !maps.Equal(counts[0], counts[1]) {
		return fmt.Errorf("its digests have drifted to %v, from %v", counts[0], counts[1])
	}
	return nil
}

func sameNodes(have, want []ring.NodeID) error {
	if have, want = slices.Sorted(slices.Values(have)), slices.Sorted(slices.Values(want)); !slices.Equal(have, want) {
		return fmt.Errorf("it is on %v, and should be on %v", have, want)
	}
	return nil
}

func (a *audit) checkRecord(key local.Key, copies map[ring.NodeID]*paxos.Report) error {
	holders := key.Holding(a.state).Old
	if err := sameNodes(slices.Collect(maps.Keys(copies)), holders); err != nil {
		return err
	}
	first := copies[holders[0]]
	for node, report := range copies {
		if report.Acceptor.Vote != first.Acceptor.Vote || !slices.Equal(report.Value, first.Value) {
			return fmt.Errorf("%s has %+v, and %s has %+v", holders[0], first.Acceptor, node, report.Acceptor)
		}
	}
	rec, err := record.Decode(first.Value)
	if err != nil {
		return err
	}
	bucket := a.state.Bucket(key.Bucket)
	if due := rec.Summary().Due; due == record.DueNow || !a.timed(key) && (due != 0 || bucket.Settings.Versioning == 0 && len(rec.Versions) > 1+bucket.Policy.History) {
		return fmt.Errorf("it has not been cleaned up: %+v", rec)
	}
	for _, v := range rec.Versions {
		if v.Content == nil {
			continue
		}
		if v.Content.Form != bucket.Form {
			return fmt.Errorf("revision %x has not been recoded", v.Revision)
		}
		if err := a.checkTree(record.OwnerOf(key.Bucket, key.Name), *v.Content, v.Content.Extents, 0); err != nil {
			return fmt.Errorf("revision %x: %w", v.Revision, err)
		}
	}
	return nil
}

func (a *audit) checkTree(owner record.Owner, content record.Content, list []record.Extent, offset int64) error {
	for _, e := range list {
		ref := content.Ref(owner, e, offset)
		if offset += e.Size; e.Hole() {
			continue
		}
		a.used[ref] = true
		data, err := a.checkChunk(ref)
		if err == nil && e.Level > 0 {
			var children []record.Extent
			if children, err = manifest.Decode(e, data); err == nil {
				err = a.checkTree(owner, content, children, ref.Offset)
			}
		}
		if err != nil {
			return fmt.Errorf("the chunk %s at %d: %w", e.Hash, ref.Offset, err)
		}
	}
	return nil
}

func (a *audit) checkChunk(ref record.Ref) ([]byte, error) {
	holders, pieces, form := ref.Chunk.Holding(a.state).Old, a.pieces[ref.Chunk], a.state.Form(ref.Chunk.Form)
	if err := sameNodes(a.refs[ref], holders); err != nil {
		return nil, fmt.Errorf("its reference: %w", err)
	}
	if err := sameNodes(slices.Collect(maps.Keys(pieces)), holders); err != nil {
		return nil, err
	}
	// A ring too small for its code keeps what it can.
	coded := form.Coded() && len(holders) >= form.Threshold
	shards := make([][]byte, form.Spread.Holders)
	for node, piece := range pieces {
		switch {
		case piece.Index == erasure.Whole && !coded:
			return piece.Data, nil
		case piece.Index == erasure.Whole || coded && shards[piece.Index] != nil:
			return nil, fmt.Errorf("%s has piece %d, which is whole or doubled", node, piece.Index)
		}
		shards[piece.Index] = piece.Data
	}
	return erasure.Join(form, ref.Chunk.Hash, shards)
}
