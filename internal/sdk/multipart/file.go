package multipart

import (
	"context"
	"errors"
	"io"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// completeFile copies the parts into a file, which cannot refer to an object's chunks. The upload
// ends after that, so a completion that is cut short in between can be made again.
func (u Upload) completeFile(ctx context.Context, s *session.Session, condition record.Condition, put api.Put, pieces []Piece) (*record.Version, error) {
	options := session.PutOptions{If: condition, Put: put, Finish: func(a *record.Attributes) error {
		a.ETag = put.ETag
		return u.Check(ctx, s)
	}}
	v, err := s.WriteFile(ctx, u.Address, options, func(file io.Writer) (err error) {
		for i := 0; i < len(pieces) && err == nil; i++ {
			err = pieces[i].Read(file)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if _, err := s.Delete(ctx, u.under(uploadPrefix), record.Condition{}); err != nil && !errors.Is(err, wire.NotFound) {
		return nil, err
	}
	return v, nil
}
