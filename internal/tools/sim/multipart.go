package sim

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// abortWithin is about as long as a completion takes.
const abortWithin = 60 * time.Millisecond

// putInParts is a put by a multipart upload, which an abort sometimes races.
func (u *user) putInParts(address api.Address, data string, o session.PutOptions) (*record.Version, error) {
	ctx := context.Background()
	upload, err := multipart.Begin(ctx, u.session, address, multipart.Plan{Put: o.Put})
	if err != nil {
		return nil, err
	}
	completion, cut := multipart.Completion{If: o.If}, u.random.IntN(len(data)+1)
	for i, part := range []string{data[:cut], data[cut:]} {
		stored, err := upload.Put(ctx, u.session, i+1, strings.NewReader(part), session.PutOptions{})
		if err != nil {
			return nil, err
		}
		completion.Parts = append(completion.Parts, multipart.Choice{Number: i + 1, ETag: stored.ETag})
	}
	if u.chance(0.3) {
		u.self.Go(func() {
			u.self.sleep(u.between(0, abortWithin))
			_ = upload.Abort(ctx, u.session)
		})
	}
	made, err := upload.Complete(ctx, u.session, completion)
	if errors.Is(err, multipart.ErrNoUpload) {
		// An attempt whose answer was lost may have made a revision that is gone by now.
		err = wire.Errorf(wire.Unknown, "%v", err)
	}
	return made, err
}

// removeEarlier removes a revision from the middle of a history, which no read of the
// present one may notice.
func (u *user) removeEarlier(address api.Address) {
	ctx := context.Background()
	if history, _ := u.session.History(ctx, address); len(history) > 1 {
		victim := history[1+u.random.IntN(len(history)-1)]
		_, _ = u.session.Amend(ctx, address, api.Amend{Revision: victim.Revision, Remove: true}, record.Condition{})
	}
}

// abortUploads aborts the uploads that clients have left, and insists that no part stays.
func (u *user) abortUploads() error {
	ctx := context.Background()
	for round := 0; ; round++ {
		var left []string
		for _, bucket := range buckets {
			for begun, err := range multipart.List(ctx, u.session, api.Address{Bucket: bucket}, multipart.Upload{}) {
				if err == nil {
					err = begun.Abort(ctx, u.session)
				}
				if left = append(left, begun.ID); err != nil {
					return err
				}
			}
			for listed, err := range u.session.All(ctx, api.List{Address: api.Address{Bucket: bucket, Name: record.MultipartPrefix}}) {
				if left = append(left, listed.Name); err != nil {
					return err
				}
			}
		}
		if len(left) == 0 {
			return nil
		}
		if round > 0 {
			return fmt.Errorf("uploads or parts are left after a collection: %q", left)
		}
		if err := u.settle(); err != nil {
			return err
		}
	}
}
