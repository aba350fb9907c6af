// Package janitor removes what multipart uploads leave behind: parts whose upload has
// ended, and uploads that a lifecycle rule aborts. It deletes a part only after a quorum
// has said that its upload is gone.
package janitor

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	passEvery   = 2 * time.Minute
	namesAtOnce = 512
)

// Janitor looks after the uploads and parts whose records this node is first to hold.
type Janitor struct {
	ep      *rpc.Endpoint
	catalog *catalog.Catalog
	store   *local.Store
	runner  *background.Runner
	session *session.Session
}

// New offers its pass to the runner. The session acts as api.System.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, store *local.Store, runner *background.Runner, s *session.Session) *Janitor {
	j := &Janitor{ep: ep, catalog: cat, store: store, runner: runner, session: s}
	runner.Offer(background.Multipart, j.pass)
	return j
}

// Run makes passes until the context ends.
func (j *Janitor) Run(ctx context.Context) {
	for sched.Sleep(ctx, j.ep.Runtime, passEvery) {
		j.runner.Run(background.Multipart, j.pass)
	}
}

func (j *Janitor) pass(ctx context.Context, meter *background.Meter) error {
	state := j.catalog.State()
	for _, b := range state.Buckets {
		// An upload's parts are adjacent, so one look at it serves them all.
		var last multipart.Upload
		var ended error
		for from, more := "", true; more && ctx.Err() == nil; {
			var names []local.Named
			var err error
			if names, more, err = j.store.Shelf(b.Class).Names(b.ID, record.MultipartPrefix, from, namesAtOnce); err != nil {
				return err
			}
			for _, n := range names {
				from = n.Name + "\x00"
				summary, err := record.DecodeSummary(n.Summary)
				if err != nil || summary.Revision == 0 || j.ep.LiveFirst(state.RecordHolding(b, n.Name).Old)[0] != j.ep.Self {
					continue
				}
				at := api.Address{Bucket: b.Name, Name: n.Name}
				if u, isPart := multipart.OwnerOfPart(at); isPart {
					if u != last {
						last, ended = u, u.Check(ctx, j.session)
					}
					j.tendPart(ctx, at, ended, meter)
				} else if u, ok := multipart.StoredAt(at); ok && j.outOfTime(b, u, summary.Modified) {
					meter.Fail(ignore(u.Abort(ctx, j.session), multipart.ErrNoUpload))
				}
			}
		}
	}
	return ctx.Err()
}

func (j *Janitor) tendPart(ctx context.Context, part api.Address, upload error, meter *background.Meter) {
	if !errors.Is(upload, multipart.ErrNoUpload) {
		meter.Fail(upload)
	} else if _, err := j.session.Delete(ctx, part, record.Condition{}); err != nil {
		meter.Fail(ignore(err, wire.NotFound))
	} else {
		meter.Add(background.Counts{Released: 1})
	}
}

func ignore(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

// outOfTime reports whether a lifecycle rule aborts an upload that began at the time.
func (j *Janitor) outOfTime(b *ringstate.Bucket, u multipart.Upload, began int64) bool {
	return slices.ContainsFunc(b.Settings.Lifecycle, func(rule ringstate.Rule) bool {
		return !rule.Disabled && rule.UploadDays > 0 && strings.HasPrefix(u.Name, rule.Prefix) &&
			ringstate.DaysAfter(began, rule.UploadDays) <= j.ep.Time.Read().Passed.UnixNano()
	})
}
