package dashboard

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	auditPageEntries = 100
	// auditPatience bounds the search for one page, which a filter that few entries pass can make long.
	auditPatience = 15 * time.Second
)

// auditPage has the newest entries that the query picks. Next, if there are more, is their "until".
type auditPage struct {
	Entries []client.AuditEntry `json:"entries"`
	Next    time.Time           `json:"next,omitzero"`
}

func readAudit(c *call) (page auditPage, err error) {
	options := client.AuditOptions{Bucket: c.query.Get("bucket"), Prefix: c.query.Get("prefix"), Key: c.query.Get("key"), Denied: c.query.Has("denied")}
	for name, bound := range map[string]*time.Time{"since": &options.Since, "until": &options.Until} {
		if c.query.Has(name) && bound.UnmarshalText([]byte(c.query.Get(name))) != nil {
			return page, wire.Errorf(wire.Invalid, "the time %.64q is not in RFC 3339", c.query.Get(name))
		}
	}
	ctx, cancel := context.WithTimeout(c.ctx, auditPatience)
	defer cancel()
	page.Entries = []client.AuditEntry{}
	var oldest time.Time
	for entry, err := range c.client.Audit(ctx, &options) {
		switch {
		case err != nil && ctx.Err() == nil:
			return page, err
		case err != nil && oldest.IsZero():
			return page, wire.Errorf(wire.Unavailable, "nothing was found in the part of the log that %.0f seconds are enough for: search a shorter span of time", auditPatience.Seconds())
		// The entries of one instant stay on one page.
		case err != nil, len(page.Entries) >= auditPageEntries && entry.Time.Before(oldest):
			page.Next = oldest.Add(-time.Nanosecond)
			return page, nil
		}
		entry.Detail, oldest = forPage(entry.Detail), entry.Time
		page.Entries = append(page.Entries, entry)
	}
	return page, nil
}
