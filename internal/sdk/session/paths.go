package session

import (
	"context"
	"io"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// Paths serves a session's calls on objects in the buckets that are file systems, where the ring
// itself takes none. Its methods do what the session's of the same names do.
type Paths interface {
	Serves(ctx context.Context, s *Session, bucket string) bool
	Stat(ctx context.Context, s *Session, at api.Address, revision uint64) (*record.Version, error)
	Get(ctx context.Context, s *Session, at api.Address, revision uint64, pick func(*record.Version) (Span, error), open func(*record.Version, Span) (io.Writer, error)) error
	List(ctx context.Context, s *Session, request api.List) (*api.Listing, error)
	Write(ctx context.Context, s *Session, at api.Address, o PutOptions, fill func(io.Writer) error) (*record.Version, error)
	Copy(ctx context.Context, s *Session, from, to api.Address, o CopyOptions) (*record.Version, error)
	Move(ctx context.Context, s *Session, from, to api.Address, condition record.Condition) (*record.Version, error)
	Delete(ctx context.Context, s *Session, at api.Address, condition record.Condition) (*record.Version, error)
}

// ByPath reports whether the session takes the name for a path in a file system.
func (s *Session) ByPath(ctx context.Context, at api.Address) bool {
	return s.options.Paths != nil && !strings.HasPrefix(at.Name, record.Hidden) && s.options.Paths.Serves(ctx, s, at.Bucket)
}

// Sender is on whose behalf the session acts.
func (s *Session) Sender() api.Sender { return s.sender() }

// Flow is what lends the session's transfer its memory.
func (s *Session) Flow() Flow { return s.options.Flow }

// WriteFile is Put, with the data that fill writes, for a name that is ByPath.
func (s *Session) WriteFile(ctx context.Context, at api.Address, o PutOptions, fill func(io.Writer) error) (*record.Version, error) {
	return s.options.Paths.Write(ctx, s, at, o, fill)
}

func (s *Session) putFile(ctx context.Context, at api.Address, source io.Reader, o PutOptions) (*record.Version, error) {
	return s.WriteFile(ctx, at, o, func(file io.Writer) (err error) {
		for c := s.cut(source, o.Size); err == nil && !c.ended; {
			if err = c.next(); err == nil && o.Sending != nil {
				err = o.Sending(len(c.chunk))
			}
			if err == nil {
				_, err = file.Write(c.chunk)
				c.done()
			}
		}
		return err
	})
}
