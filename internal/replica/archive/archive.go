// Package archive keeps an object's long history in pages, so that a write costs the same
// however many revisions there are.
//
// A revision is in exactly one record: its object's, or a page. It moves by a transaction,
// after the taker has been given references of its own to the chunks. So a page is an
// ordinary record to locks, lifecycle rules, recoding, quotas and collection.
package archive

import (
	"context"
	"iter"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/txn"
)

// maxTries bounds how often work on an object's pages starts over because they have changed.
const maxTries = 64

var errRestless = wire.Busyf("the object's history keeps changing: try again")

// Parts are the parts of a node that an Archive works with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Registers    *registers.Registers
	Transactions *txn.Manager
	Chunks       *chunks.Chunks
	// Renew tells the holders of a record that a write to it is alive. It is set before any use.
	Renew func(ctx context.Context, bucket *ringstate.Bucket, name string, write record.OpID)
}

// Archive is one node's access to pages.
type Archive struct {
	Parts
	// moving makes this node's moves for one object take turns.
	moving *sched.Locks[record.Place]
}

// New makes an Archive.
func New(parts Parts) *Archive {
	return &Archive{Parts: parts, moving: sched.NewLocks[record.Place](parts.Endpoint.Runtime)}
}

func own(at record.Place) registers.Target { return registers.Own(at.Bucket, at.Name) }

func (a *Archive) read(ctx context.Context, at record.Place) (*record.Record, error) {
	return a.Transactions.Read(ctx, at, own(at))
}

// page is one as a listing shows it.
type page struct {
	record.Place
	summary record.Summary
}

// pages yields those that are not empty, from the one that could have the revision back.
func (a *Archive) pages(ctx context.Context, object record.Place, revision uint64) iter.Seq2[page, error] {
	return func(yield func(page, error) bool) {
		all, from := registers.Own(object.Bucket, record.PagesOf(object.Name)), record.PageName(object.Name, revision)
		for limit := 4; from != ""; limit = min(4*limit, registers.MaxScan) {
			entries, next, err := a.Registers.Scan(ctx, all, from, limit)
			for i := 0; i < len(entries) && err == nil; i++ {
				p := page{record.Place{Bucket: object.Bucket, Name: entries[i].Name}, entries[i].Summary}
				if p.summary.Unsettled {
					var rec *record.Record
					if rec, err = a.read(ctx, p.Place); err == nil {
						p.summary = rec.Summary()
					}
				}
				if err == nil && p.summary.Versions > 0 && !yield(p, nil) {
					return
				}
			}
			if from = next; err != nil {
				yield(page{}, err)
				return
			}
		}
	}
}

// firstPage reads the page that could have the revision. The record is nil if there is none.
func (a *Archive) firstPage(ctx context.Context, object record.Place, revision uint64) (record.Place, *record.Record, error) {
	for p, err := range a.pages(ctx, object, revision) {
		var rec *record.Record
		if err == nil {
			rec, err = a.read(ctx, p.Place)
		}
		if err != nil || len(rec.Versions) > 0 {
			return p.Place, rec, err
		}
	}
	return record.Place{}, nil, nil
}

// Newer counts the revisions that come after a page, as far as any rule can ask.
func (a *Archive) Newer(ctx context.Context, at record.Place, object string) (count int, err error) {
	place := record.Place{Bucket: at.Bucket, Name: object}
	rec, err := a.read(ctx, place)
	if err != nil || rec.Archive.State().Newest < record.OldestInPage(at.Name) {
		// The page's own revisions may still be in the object.
		return 0, err
	}
	for i := range rec.Versions {
		if rec.Follows(&rec.Versions[i]) {
			count++
		}
	}
	for p, err := range a.pages(ctx, place, rec.Archive.State().Newest) {
		if err != nil || p.Name >= at.Name || count > ringstate.MaxHistory {
			return count, err
		}
		count += p.summary.Versions
	}
	return count, nil
}
