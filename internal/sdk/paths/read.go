package paths

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// maxRestarts bounds how often a call begins again because a mount has changed what it found.
const maxRestarts = 16

var errChanged = wire.Errorf(wire.Gone, "the file was changed in place while it was being read: read it again")

// outputError is a failure of the writer that a file was to go to.
type outputError struct{ error }

func (e outputError) Unwrap() error { return e.error }

func toRead(at api.Address) api.Ask { return api.Ask{Action: policy.GetObject, Address: at} }

// checkRevision knows only the present one, which to S3 is the null version.
func (c *call) checkRevision(v *record.Version, revision uint64) error {
	if revision != 0 && !v.Is(revision) {
		return wire.Errorf(wire.NotFound, "%s has no such revision: a file system keeps no history, but its trash may have the file", c.ask.Address)
	}
	return nil
}

// Stat describes a file or a folder.
func (p *Service) Stat(ctx context.Context, s *session.Session, at api.Address, revision uint64) (*record.Version, error) {
	return p.run(ctx, s, toRead(at), false, func(c *call) (*record.Version, error) {
		_, trail, err := c.find()
		if err != nil {
			return nil, err
		}
		v, err := c.describe(trail[len(trail)-1])
		return v, cmp.Or(err, c.checkRevision(v, revision))
	})
}

// opened is a file that is being read as it was when it was opened. A folder has no File.
type opened struct {
	*filesystem.File
	volume  *volume
	ctx     context.Context
	attr    filesystem.Attr
	version *record.Version
	// left is what Read has yet to give.
	left session.Span
}

// openFile keeps the file from being freed while it is open, if the key has the right to.
func (p *Service) openFile(ctx context.Context, s *session.Session, bucket string, ino filesystem.Ino) (o *opened, err error) {
	o = &opened{ctx: ctx}
	for _, readOnly := range []bool{false, true} {
		if o.volume, err = p.acquire(ctx, s, bucket, readOnly); err != nil {
			return nil, err
		}
		if o.File, o.attr, err = o.volume.Open(ctx, ino, filesystem.Reading); err == nil {
			return o, nil
		}
		if p.release(o.volume); !errors.Is(err, wire.Denied) {
			break
		}
	}
	return nil, err
}

func (p *Service) closeFile(o *opened) {
	if o.File != nil {
		_ = o.Close(o.ctx) // nothing was written
		p.release(o.volume)
	}
}

// Read gives the last bytes only once it knows that all were of one state of the file.
func (o *opened) Read(buffer []byte) (n int, err error) {
	if o.left.From == o.left.To {
		return 0, io.EOF
	}
	buffer = buffer[:min(int64(len(buffer)), o.left.To-o.left.From)]
	if n, err = o.File.Read(o.ctx, o.left.From, buffer); err == nil && n < len(buffer) {
		err = errChanged
	}
	if o.left.From += int64(n); err == nil && o.left.From == o.left.To {
		err = o.checkUnchanged()
	}
	if err != nil {
		return 0, err
	}
	return n, nil
}

func (o *opened) checkUnchanged() error {
	again, now, err := o.volume.Open(o.ctx, o.Ino, filesystem.Reading)
	if err == nil {
		err = again.Close(o.ctx)
	}
	if isAbsent(err) || err == nil && now.Writes != o.attr.Writes {
		return errChanged
	}
	return err
}

// withFile calls use with the object, and again if that changes before use has started on its output.
func (p *Service) withFile(ctx context.Context, s *session.Session, at api.Address, revision uint64, use func(*opened) (started bool, err error)) error {
	_, err := p.run(ctx, s, toRead(at), true, func(c *call) (v *record.Version, err error) {
		started := false
		for range maxRestarts {
			var o *opened
			if o, err = c.open(); err == nil {
				if v, err = o.version, c.checkRevision(o.version, revision); err == nil {
					started, err = use(o)
				}
				p.closeFile(o)
			}
			if started || !errors.Is(err, errChanged) {
				break
			}
		}
		return v, err
	})
	return err
}

func (c *call) open() (*opened, error) {
	p, trail, err := c.find()
	if err != nil {
		return nil, err
	}
	o := &opened{attr: trail[len(trail)-1]}
	if !p.folder {
		if o, err = c.service.openFile(c.ctx, c.caller, c.ask.Bucket, o.attr.Ino); isAbsent(err) {
			return nil, errChanged
		} else if err != nil {
			return nil, err
		}
	}
	if o.version, err = c.describe(o.attr); err != nil {
		c.service.closeFile(o)
		return nil, err
	}
	o.left.To = o.version.Size
	return o, nil
}

// Get is session.Get for a file.
func (p *Service) Get(ctx context.Context, s *session.Session, at api.Address, revision uint64, pick func(*record.Version) (session.Span, error), open func(*record.Version, session.Span) (io.Writer, error)) error {
	return p.withFile(ctx, s, at, revision, func(o *opened) (started bool, err error) {
		span, err := pick(o.version)
		var out io.Writer
		for o.left = span; err == nil && (!started || o.left.From < o.left.To); {
			err = o.pass(s.Flow(), func(data []byte) (err error) {
				if !started {
					started = true
					out, err = open(o.version, span)
				}
				if err == nil && len(data) > 0 {
					_, err = out.Write(data)
				}
				return err
			})
		}
		return started, err
	})
}

// pass hands on the rest of a block, in memory that the flow lends.
func (o *opened) pass(flow session.Flow, write func([]byte) error) error {
	size := min(o.left.To-o.left.From, filesystem.BlockBytes-o.left.From%filesystem.BlockBytes)
	done, err := flow.Take(size)
	if err != nil {
		return err
	}
	defer done()
	data := make([]byte, size)
	if _, err := io.ReadFull(o, data); err != nil {
		return err
	}
	err = write(data)
	if done(); err == nil && flow.Behind() {
		err = flow.CatchUp()
	}
	if err != nil {
		return outputError{err}
	}
	return nil
}
