// Package paths shows the files of a file system as objects that are named by their paths, and
// as an io/fs.FS. A session turns to it for the calls on objects in such a bucket.
//
// An object is a regular file, or a folder under a name that ends in a slash. No symbolic link is
// followed on the way to one, so a name reaches only what lies under its own prefixes. A write fills
// a file that has no name, and then links it in one step. It takes no lease, so it is durable when
// it returns. In a node the ring's own session does the work, and so a Judge decides on the path:
// before anything is done, and again once the ring has been heard from.
package paths

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// A file system that has not been used for idleFor is closed, and sooner if more than maxIdle are open.
	idleFor, maxIdle = 30 * time.Second, 8
	// cacheBytes bounds what is kept in memory of each.
	cacheBytes = 32 << 20
	// patience is how long a call waits for a ring that has no quorum.
	patience = 5 * time.Second
	// unseenFor is how long a bucket that a fresh view lacked is not looked for again.
	unseenFor = time.Second
)

// Judge decides on requests by path, and logs them.
type Judge interface {
	// DecidePath is told, for a read, whether there is no such file.
	DecidePath(ctx context.Context, sender *api.Sender, ask api.Ask, absent bool) error
	RecordPath(ctx context.Context, sender *api.Sender, ask api.Ask, revision uint64, err error)
}

// Service is one program's use of file systems by path. It is a session.Paths.
type Service struct {
	rt sched.Runtime
	// Without own and judge, the caller's session does the work, and the ring checks its rights.
	own     *session.Session
	judge   Judge
	opening *sched.Locks[ringstate.BucketID]
	opened  sched.Signal

	mu       sync.Mutex
	volumes  []*volume
	closed   bool
	unseen   string
	unseenAt time.Time
}

// volume is an open file system. The service's mutex guards users and used.
type volume struct {
	*filesystem.Volume
	bucket   ringstate.BucketID
	readOnly bool
	users    int
	used     time.Time
}

// ForClient makes the service of a program that has one access key.
func ForClient(rt sched.Runtime) *Service {
	return &Service{rt: rt, opening: sched.NewLocks[ringstate.BucketID](rt), opened: rt.NewSignal()}
}

// ForNode makes the service of a node, whose own session may do anything.
func ForNode(own *session.Session, judge Judge) *Service {
	p := ForClient(own.Runtime())
	p.own, p.judge = own, judge
	return p
}

// Serves reports whether the bucket is a file system.
func (p *Service) Serves(ctx context.Context, s *session.Session, bucket string) bool {
	b, err := s.State().NamedBucket(bucket)
	if err != nil && p.mayBeNew(bucket) {
		// The call that follows reports what is wrong.
		_, _ = s.Hello(ctx, true)
		if b, err = s.State().NamedBucket(bucket); err != nil {
			p.mu.Lock()
			p.unseen, p.unseenAt = bucket, p.rt.Now()
			p.mu.Unlock()
		}
	}
	return err == nil && b.Settings.Filesystem
}

func (p *Service) mayBeNew(bucket string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.unseen != bucket || p.rt.Now().Sub(p.unseenAt) > unseenFor
}

var errClosed = wire.Errorf(wire.Unavailable, "the client or the node is stopping")

// acquire opens a bucket's file system, unless it is open. The caller must release it.
func (p *Service) acquire(ctx context.Context, s *session.Session, bucket string, readOnly bool) (*volume, error) {
	b, err := s.State().NamedBucket(bucket)
	if err != nil {
		return nil, err
	}
	if err := p.opening.Lock(ctx, b.ID); err != nil {
		return nil, err
	}
	defer p.opening.Unlock(b.ID)
	v := &volume{bucket: b.ID, readOnly: readOnly}
	if open, err := p.enlist(v); open != nil || err != nil {
		return open, err
	}
	options := filesystem.Options{ReadOnly: readOnly, Label: "(by path)", Patience: patience, CacheBytes: cacheBytes}
	options.Host, _ = os.Hostname() // it only tells people whose session this is
	if v.Volume, err = filesystem.Open(ctx, cmp.Or(p.own, s), bucket, options); err != nil {
		return nil, err
	}
	if _, err := p.enlist(v); err != nil {
		return nil, cmp.Or(err, v.Close(ctx))
	}
	return v, nil
}

// enlist counts a user of the open volume that is like the given one, or of that one if it is open.
func (p *Service) enlist(v *volume) (*volume, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := slices.IndexFunc(p.volumes, func(open *volume) bool { return open.bucket == v.bucket && open.readOnly == v.readOnly })
	switch {
	case p.closed:
		return nil, errClosed
	case at >= 0:
		v = p.volumes[at]
	case v.Volume == nil:
		return nil, nil
	default:
		p.volumes = append(p.volumes, v)
		p.opened.Notify()
	}
	v.users++
	return v, nil
}

func (p *Service) release(v *volume) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v.users, v.used = v.users-1, p.rt.Now()
}

// Run closes the file systems that are not in use, and all of them when the context ends.
func (p *Service) Run(ctx context.Context) {
	defer p.Close(ctx)
	for wait := sched.Forever; p.opened.Wait(ctx, wait) || ctx.Err() == nil; {
		left := p.closeThose(ctx, func(v *volume, count int) bool {
			return v.users == 0 && (count > maxIdle || p.rt.Now().Sub(v.used) >= idleFor)
		})
		if wait = sched.Forever; left > 0 {
			wait = idleFor / 4
		}
	}
}

// Close ends the service's sessions. The ring ends any that it has no time for.
func (p *Service) Close(ctx context.Context) {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.closeThose(ctx, func(*volume, int) bool { return true })
}

func (p *Service) closeThose(ctx context.Context, picks func(v *volume, count int) bool) (left int) {
	var picked []*volume
	p.mu.Lock()
	left = len(p.volumes)
	p.volumes = slices.DeleteFunc(p.volumes, func(v *volume) bool {
		closes := picks(v, left)
		if closes {
			picked, left = append(picked, v), left-1
		}
		return closes
	})
	p.mu.Unlock()
	for _, v := range picked {
		_ = v.Close(ctx) // each call has reported its own outcome
	}
	return left
}

// call is one request on a path.
type call struct {
	*volume
	service *Service
	ctx     context.Context
	caller  *session.Session
	ask     api.Ask
}

// run decides on a request, and serves it. Unless it only describes a file, it logs it.
func (p *Service) run(ctx context.Context, s *session.Session, ask api.Ask, logged bool, serve func(*call) (*record.Version, error)) (v *record.Version, err error) {
	c := &call{service: p, ctx: ctx, caller: s, ask: ask}
	if err = c.decide(ask.Action.Reads() && ask.Name != ""); err == nil {
		c.volume, err = p.acquire(ctx, s, ask.Bucket, false)
	}
	if err == nil {
		defer p.release(c.volume)
		v, err = serve(c)
	}
	if err = ringError(ask.Address, err); p.judge != nil && (logged || errors.Is(err, wire.Denied)) {
		p.judge.RecordPath(ctx, new(s.Sender()), ask, cmp.Or(v, &record.Version{}).Revision, err)
	}
	if err != nil {
		return nil, err
	}
	return v, nil
}

func (c *call) decide(absent bool) error { return c.decideOn(c.ask, absent) }

func (c *call) decideOn(ask api.Ask, absent bool) error {
	if c.service.judge == nil {
		return nil
	}
	return c.service.judge.DecidePath(c.ctx, new(c.caller.Sender()), ask, absent)
}

// ringError gives a file system's error one of the ring's codes.
func ringError(at api.Address, err error) error {
	errno, is := errors.AsType[syscall.Errno](err)
	// The errors of the caller's own reader or writer are not the file system's.
	if !is || errors.As(err, new(*session.SourceError)) || errors.As(err, new(outputError)) {
		return err
	}
	switch errno {
	case syscall.EDQUOT:
		return wire.Errorf(wire.OverLimit, "the file system %q has used up its quota: delete files and empty its trash, or raise the quota with `ringstore bucket set`", at.Bucket)
	case syscall.EFBIG:
		return wire.Errorf(wire.OverLimit, "%s would be larger than a file can be", at)
	case syscall.EISDIR:
		return wire.Errorf(wire.Conflict, "%s is a folder, and a file cannot have its name", at)
	case syscall.ENOTDIR:
		return wire.Errorf(wire.Conflict, "%s cannot be made: a file or a symbolic link has the name of one of its folders", at)
	}
	return wire.Errorf(wire.Unavailable, "%s: %v", at, err)
}
