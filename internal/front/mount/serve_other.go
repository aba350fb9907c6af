//go:build !linux

package mount

import (
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Serve fails, since there is no FUSE here.
func Serve(context.Context, *session.Session, Options, func()) error {
	return errors.New("mounting needs Linux: use `ringstore sync`, or an S3 client")
}
