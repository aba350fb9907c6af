package gateway

import (
	"context"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

const (
	// minScan is the fewest names asked of each node.
	minScan = 16
	// maxScans bounds the work of one page. A page that meets mostly tombstones
	// comes back short.
	maxScans = 1100
)

func (g *Gateway) list(ctx context.Context, request *api.List) (*api.Listing, error) {
	if max(len(request.Name), len(request.Start), len(request.Delimiter)) > record.MaxHiddenBytes+1 {
		return nil, wire.Errorf(wire.Invalid, "a prefix, start or delimiter has at most %d bytes", record.MaxNameBytes)
	}
	s, err := g.authorize(ctx, &request.Sender, request.Address, toList(&request.Sender, request.Address, request.Delimiter, request.Deleted))
	if err != nil {
		return nil, err
	}
	p := &page{List: request, now: g.Endpoint.Time.Read().Passed.UnixNano(), limit: api.MaxListed, from: request.Start}
	if request.Limit > 0 {
		p.limit = min(request.Limit, api.MaxListed)
	}
	// Each node has only its share of the names.
	share := min(1, 1.25*float64(s.bucket.Records.Holders)/float64(len(s.state.Members)))
	size := p.limit + 1
	for range maxScans {
		entries, next, err := g.Registers.Scan(ctx, s.Target, p.from, max(minScan, int(share*float64(size))))
		if err != nil {
			return nil, err
		}
		if err := g.settleListed(ctx, s, entries); err != nil {
			return nil, err
		}
		if more := p.add(entries, next); !more {
			return &p.Listing, nil
		}
		// A scan that ended inside a common prefix was mostly wasted.
		if size = min(2*size, registers.MaxScan); p.from != next {
			size = max(minScan, size/8)
		}
	}
	p.Next = p.from
	return &p.Listing, nil
}

// settleListed reads the names that a transaction may have changed.
func (g *Gateway) settleListed(ctx context.Context, s subject, entries []registers.Entry) error {
	reads := sched.NewGroup(g.Endpoint.Runtime, stepsAtOnce)
	for i := range entries {
		if entry, s := &entries[i], s; entry.Summary.Unsettled {
			s.Name = entry.Name
			_ = reads.Go(func() error {
				rec, err := g.Transactions.Read(ctx, s.place(), s.Target)
				if err == nil {
					entry.Summary = rec.Summary()
				}
				return err
			})
		}
	}
	return reads.Wait()
}

// page folds scans into one page of a listing.
type page struct {
	*api.List
	api.Listing
	now   int64
	limit int
	// from is the least name that has not been dealt with.
	from string
}

// add takes a scan, and reports whether another is needed. A common prefix is
// listed at its first live name, and the rest of it is skipped, not read.
func (p *page) add(entries []registers.Entry, next string) (more bool) {
	for _, entry := range entries {
		if !strings.HasPrefix(p.Name, record.Hidden) && strings.HasPrefix(entry.Name, record.Hidden) {
			return false
		}
		live := entry.Summary.Revision != 0 && (entry.Summary.Expires == 0 || entry.Summary.Expires > p.now)
		if entry.Name < p.from || !live && (!p.Deleted || entry.Summary.Versions == 0) {
			continue
		}
		if len(p.Entries) == p.limit {
			p.Next = p.from
			return false
		}
		listed := api.Listed{Name: entry.Name, Summary: entry.Summary}
		p.from = entry.Name + "\x00"
		if at := strings.Index(entry.Name[len(p.Name):], p.Delimiter); p.Delimiter != "" && at >= 0 {
			listed = api.Listed{Name: entry.Name[:len(p.Name)+at+len(p.Delimiter)], Prefix: true}
			// No byte of UTF-8 is as high as this one.
			p.from = listed.Name + record.Hidden
		}
		p.Entries = append(p.Entries, listed)
	}
	p.from = max(p.from, next)
	return next != ""
}
