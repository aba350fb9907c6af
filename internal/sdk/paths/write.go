package paths

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"syscall"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// A new folder takes folderBits of the mode of the one that it is in, and a new file fileBits.
// One that replaces another takes keptBits of that, and so never its set-user-ID.
const folderBits, fileBits, keptBits = 0o1777, 0o666, 0o777

// errCondition is no check made beforehand, since a writer would take that for a lock.
var errCondition = wire.Errorf(wire.Invalid, "a file system cannot make a change depend on a file's revision or ETag: a put can only require that the path is free")

// draft is a file that has no name yet. For a folder it has no File, and takes no data.
type draft struct {
	*filesystem.File
	call *call
	size int64
	md5  hash.Hash
}

func (d *draft) Write(data []byte) (int, error) {
	if len(data) == 0 {
		return 0, nil
	}
	if d.File == nil {
		return 0, wire.Errorf(wire.Invalid, "%s ends in a slash, so it is a folder and can have no data", d.call.ask.Address)
	}
	if err := d.File.Write(d.call.ctx, d.size, data); err != nil {
		return 0, ringError(d.call.ask.Address, err)
	}
	d.size += int64(len(data))
	return d.md5.Write(data)
}

// Write replaces a file with what fill writes, or makes a folder. It makes the folders above it too.
func (p *Service) Write(ctx context.Context, s *session.Session, at api.Address, o session.PutOptions, fill func(io.Writer) error) (*record.Version, error) {
	return p.write(ctx, s, at, &o, func(d *draft) error {
		if err := fill(d); err != nil {
			return err
		}
		if o.ETag = hex.EncodeToString(d.md5.Sum(nil)); o.Finish != nil {
			return o.Finish(&o.Attributes)
		}
		return nil
	})
}

// write lets fill change what the options say of the object.
func (p *Service) write(ctx context.Context, s *session.Session, at api.Address, o *session.PutOptions, fill func(*draft) error) (*record.Version, error) {
	ask := api.Ask{Action: policy.PutObject, Address: at}
	if o.If.Absent {
		ask.Facts = []policy.Fact{{Key: policy.KeyIfNoneMatch, Value: "*"}}
	}
	return p.run(ctx, s, ask, true, func(c *call) (*record.Version, error) {
		name, err := parse(at.Name)
		if err = cmp.Or(err, CheckPut(s, at, o)); err != nil {
			return nil, err
		}
		d, err := c.begin(name, o.If)
		if err != nil {
			return nil, err
		}
		if d.File != nil {
			// Unless it has been given its name by then, this frees it.
			defer func() { _ = d.Close(ctx) }()
		}
		if err := fill(d); err != nil {
			return nil, err
		}
		if err := CheckPut(s, at, o); err != nil {
			return nil, err
		}
		attr, err := c.finish(d, name, o)
		return versionOf(attr, o.Attributes), err
	})
}

// CheckPut refuses a name, and options, that a file cannot have.
func CheckPut(s *session.Session, at api.Address, o *session.PutOptions) error {
	_, invalid := parse(at.Name)
	b, err := s.State().NamedBucket(at.Bucket)
	switch {
	case err != nil || invalid != nil:
		return cmp.Or(err, invalid)
	case o.If != record.Condition{Absent: o.If.Absent}:
		return errCondition
	case o.Import != nil:
		return wire.Errorf(wire.Invalid, "the bucket %q is a file system, which keeps no versions", at.Bucket)
	case o.TTL != 0 || o.Lock != record.Lock{} || o.Key != nil || o.Seal != nil || len(o.Tags) > 0:
		return wire.Errorf(wire.Invalid, "the bucket %q is a file system, and a file has no time to live, lock, tags or encryption of its own", at.Bucket)
	case o.ACL.Shares(b) || o.ACL != nil && b.Settings.PublicRead:
		return wire.Errorf(wire.Invalid, "the bucket %q is a file system, and a file has no ACL: use rights or a policy on its path", at.Bucket)
	}
	return o.Validate()
}

// begin refuses what it can before any data has been sent.
func (c *call) begin(name path, condition record.Condition) (d *draft, err error) {
	d = &draft{call: c, md5: md5.New()}
	for range maxRestarts {
		var trail []filesystem.Attr
		if trail, err = c.walk(name.names); err == nil {
			err = c.checkPlace(name, trail, condition)
		}
		if err != nil || name.folder {
			return d, err
		}
		// A folder's owner and mode are handed down, so the lowest one that exists stands for those to come.
		dir := trail[min(len(trail), len(name.names))-1]
		like := filesystem.New{Mode: dir.Mode & fileBits, UID: dir.UID, GID: dir.GID}
		if old := trail[len(trail)-1]; old.Kind() == filesystem.Regular {
			like = filesystem.New{Mode: old.Mode & keptBits, UID: old.UID, GID: old.GID}
		}
		if d.File, _, err = c.CreateFile(c.ctx, dir.Ino, "", like, filesystem.Writing); !isAbsent(err) {
			break
		}
	}
	return d, err
}

// checkPlace reports what keeps a write from the place that a walk has led to.
func (c *call) checkPlace(name path, trail []filesystem.Attr, condition record.Condition) error {
	last, taken := trail[len(trail)-1], len(trail) > len(name.names)
	switch {
	case !last.IsDir() && (!taken || name.folder):
		return syscall.ENOTDIR
	case !taken:
		return c.decide(false)
	case last.IsDir() && !name.folder:
		return syscall.EISDIR
	case condition.Absent:
		return wire.Errorf(wire.Condition, "%s: the file exists", c.ask.Address)
	}
	overwrite := c.ask
	overwrite.Action = policy.OverwriteObject
	return c.decideOn(overwrite, false)
}

// finish gives the draft its note and its name.
func (c *call) finish(d *draft, name path, o *session.PutOptions) (attr filesystem.Attr, err error) {
	said := note{Attributes: o.Attributes}
	if name.folder {
		return c.place(name, o.If, func(dir filesystem.Attr, old *filesystem.Attr) (attr filesystem.Attr, err error) {
			if old != nil {
				attr = *old
			} else if attr, err = c.makeFolder(dir, name.base()); err != nil {
				return attr, err
			}
			if err := c.setNote(attr, said); err != nil {
				return attr, err
			}
			return c.Stat(c.ctx, attr.Ino)
		})
	}
	if err = d.Flush(c.ctx); err == nil {
		attr, err = c.Stat(c.ctx, d.Ino)
	}
	if err == nil {
		err = c.setNote(attr, said)
	}
	if err != nil {
		return attr, err
	}
	return c.place(name, o.If, func(dir filesystem.Attr, old *filesystem.Attr) (filesystem.Attr, error) {
		return c.Link(c.ctx, d.Ino, dir.Ino, name.base(), old != nil)
	})
}

// place makes the folders above a name, and has enter put something there, in place of old if that is set.
// It begins again if another has taken a name meanwhile, or has removed a folder.
func (c *call) place(name path, condition record.Condition, enter func(dir filesystem.Attr, old *filesystem.Attr) (filesystem.Attr, error)) (attr filesystem.Attr, err error) {
	for range maxRestarts + len(name.names) {
		var trail []filesystem.Attr
		if trail, err = c.walk(name.names); err == nil {
			err = c.checkPlace(name, trail, condition)
		}
		if err != nil {
			return attr, err
		}
		for err == nil && len(trail) < len(name.names) {
			if attr, err = c.makeFolder(trail[len(trail)-1], name.names[len(trail)-1]); err == nil {
				trail, err = append(trail, attr), c.setNote(attr, note{Implied: true})
			}
		}
		if depth := len(name.names); err == nil && len(trail) > depth {
			attr, err = enter(trail[depth-1], &trail[depth])
		} else if err == nil {
			attr, err = enter(trail[depth-1], nil)
		}
		if !isAbsent(err) && !errors.Is(err, syscall.EEXIST) {
			break
		}
	}
	return attr, err
}

func (c *call) makeFolder(in filesystem.Attr, name string) (filesystem.Attr, error) {
	return c.Create(c.ctx, in.Ino, name, filesystem.New{Mode: filesystem.Directory | in.Mode&folderBits, UID: in.UID, GID: in.GID})
}
