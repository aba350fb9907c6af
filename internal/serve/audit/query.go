package audit

import (
	"context"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// pageSegments bounds the segments that one page is made from.
const pageSegments = 64

// Query answers with the entries of some segments, newest first. The first page includes
// all that the nodes which are up have noted.
func (l *Log) Query(ctx context.Context, q *api.AuditQuery) (*api.AuditPage, error) {
	from, page := q.Start, &api.AuditPage{}
	if state := l.bucket.Catalog.State(); from == "" {
		rpc.Broadcast(ctx, l.ep, flushMethod, state.Nodes(), state.Version, &wire.Empty{}).All(ctx)
		if err := l.bucket.Catalog.Refresh(ctx); err != nil {
			return nil, err
		}
		if q.Until > 0 {
			from = segmentName(q.Until+int64(span), 0, 0)
		}
	}
	var names []string
	for entry, err := range l.bucket.List(ctx, prefix, from) {
		if err != nil {
			return nil, err
		}
		began, stream := parseName(entry.Name)
		if began+int64(span) < q.Since {
			break
		}
		if len(names) == pageSegments {
			page.Next, page.Horizon = entry.Name, began+int64(span)+1
			break
		}
		if !q.Refused || stream == Refusals {
			names = append(names, entry.Name)
		}
	}
	found, reads := make([][]api.AuditEntry, len(names)), sched.NewGroup(l.ep.Runtime, segmentsAtOnce)
	for i, name := range names {
		_ = reads.Go(func() error {
			data, err := l.bucket.Get(ctx, name)
			if err == nil && data != nil {
				found[i], err = decode(data)
			}
			return err
		})
	}
	err := reads.Wait()
	digest := digestOf(q.Name)
	for _, e := range slices.Concat(found...) {
		if e.Name == digest {
			e.Name = q.Name
		}
		if matches(q, &e) {
			page.Entries = append(page.Entries, e)
		}
	}
	return page, err
}

func matches(q *api.AuditQuery, e *api.AuditEntry) bool {
	return (q.Bucket == "" || e.Bucket == q.Bucket) && strings.HasPrefix(e.Name, q.Name) && (q.Key == "" || e.Key == q.Key) &&
		e.Time >= q.Since && (q.Until == 0 || e.Time <= q.Until)
}

func decode(data []byte) (entries []api.AuditEntry, err error) {
	if len(data) == 0 || data[0] != format {
		return nil, wire.Errorf(wire.Damaged, "a part of the audit log is not in format %d: this node may need an upgrade", format)
	}
	for data = data[1:]; len(data) > 0; {
		size, n := binary.Uvarint(data)
		if n <= 0 || size > uint64(len(data)-n) {
			return nil, wire.Errorf(wire.Damaged, "a part of the audit log is cut short")
		}
		e, err := wire.Decode[api.AuditEntry](data[n : n+int(size)])
		if err != nil {
			return nil, err
		}
		entries, data = append(entries, *e), data[n+int(size):]
	}
	return entries, nil
}
