package gateway

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// importSkew is how far another store's clock may be ahead of the ring's.
const importSkew = 15 * time.Minute

// toImport adds to a write's need. A date in the past changes what the bucket is said to have held
// then, and brings limits on age nearer. So it is for those who may set such limits anyway.
func toImport(w *api.Write, n need) need {
	if w.Import == nil {
		return n
	}
	return need{writes: true, asks: func(bucket *ringstate.Bucket) []api.Ask {
		return append(n.asks(bucket), api.Ask{Action: policy.ConfigureBucket, Address: api.Address{Bucket: w.Bucket}})
	}}
}

// importedDate is the date that the write gives its revision, or zero if it is no import.
func (w *writing) importedDate(rec *record.Record, e record.Edit) (int64, error) {
	if w.Import == nil {
		return 0, nil
	}
	var newest record.Version
	if len(rec.Versions) > 0 {
		newest = rec.Versions[0]
	}
	switch date := w.Import.Date; {
	case w.Patch != nil || w.Restore != nil || isHidden(w.Address):
		return 0, wire.Errorf(wire.Invalid, "only a whole object or a deletion can be imported")
	case date <= 0 || date > e.Now.Add(importSkew).UnixNano():
		return 0, wire.Errorf(wire.Invalid, "a version cannot be dated %s: check the clock of the store that it comes from", time.Unix(0, date).UTC().Format(time.RFC3339))
	case newest.ID() != w.Import.After:
		return 0, wire.Errorf(wire.Condition, "another write has come between its versions")
	case date < newest.Modified:
		return 0, wire.Errorf(wire.Condition, "it has a later revision than the one that is to be imported")
	}
	return w.Import.Date, w.state.NeedLevel(2, "imported versions")
}
