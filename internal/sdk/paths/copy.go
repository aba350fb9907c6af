package paths

import (
	"cmp"
	"context"
	"io"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Copy is session.Copy where either name is a file's. Within one file system no data moves.
func (p *Service) Copy(ctx context.Context, s *session.Session, from, to api.Address, o session.CopyOptions) (made *record.Version, err error) {
	put := session.PutOptions{If: o.If}
	adjust := func(source *record.Version) error {
		put.Put, put.Size = api.Put{Attributes: source.Attributes}, source.Size
		if put.Upload = ""; o.Adjust != nil {
			return o.Adjust(source, &put.Put)
		}
		return nil
	}
	switch {
	case !s.ByPath(ctx, to):
		err = p.withFile(ctx, s, from, o.Revision, func(source *opened) (started bool, err error) {
			if err = adjust(source.version); err == nil {
				// The copy gets an ETag of its own, which is of no parts.
				if put.Parts = nil; put.Checksum.Composite {
					put.Checksum = record.Checksum{}
				}
				made, err = s.Put(ctx, to, source, put)
			}
			return false, err
		})
	case from.Bucket == to.Bucket && s.ByPath(ctx, from):
		err = p.withFile(ctx, s, from, o.Revision, func(source *opened) (started bool, err error) {
			if err = adjust(source.version); err == nil {
				made, err = p.write(ctx, s, to, &put, source.share)
			}
			return false, err
		})
	default:
		made, err = p.write(ctx, s, to, &put, func(d *draft) error {
			return s.Get(ctx, from, o.ReadOptions, func(source *record.Version) (session.Span, error) {
				if source.Map {
					return session.Span{}, wire.Errorf(wire.Conflict, "%s is a map, which cannot become a file", from)
				}
				return session.Span{To: source.Size}, cmp.Or(adjust(source), CheckPut(s, to, &put))
			}, func(*record.Version, session.Span) (io.Writer, error) { return d, nil })
		})
	}
	return made, err
}

// share has the draft use the file's data.
func (o *opened) share(d *draft) error {
	if o.File == nil || d.File == nil {
		_, err := io.Copy(d, o)
		return err
	}
	_, err := d.Copy(o.ctx, 0, o.File, 0, o.attr.Size)
	if err != nil {
		return err
	}
	return o.checkUnchanged()
}
