package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

const (
	// inFlight bounds the files that are on their way at once, and bytesInFlight their memory.
	inFlight      = 32
	bytesInFlight = 80 << 20
	// streamBytes is about what a long transfer holds, unless it goes to a remote.
	streamBytes = 16 << 20
	// maxTries is how often a file is begun whose reading broke off.
	maxTries = 3
)

// pass is one comparison of the two sides.
type pass struct {
	*Sync
	first bool

	mu      sync.Mutex
	summary Summary
	// doubtful says that the source has not been copied whole.
	doubtful bool
	spared   int64
	// surplus is what the source lacks, and blocked what that is in the way of.
	surplus, blocked backlog
	// dated is the folders on disk that get their times at the end.
	dated backlog
}

func (p *pass) close() {
	p.source.close()
	p.target.close()
	p.surplus.close()
	p.blocked.close()
	p.dated.close()
}

// crew runs transfers in parallel, and ends at the first failure that the others would meet too.
type crew struct {
	ctx    context.Context
	group  *errgroup.Group
	memory *semaphore.Weighted
}

func together(ctx context.Context, feed func(*crew) error) error {
	c := &crew{memory: semaphore.NewWeighted(bytesInFlight)}
	c.group, c.ctx = errgroup.WithContext(ctx)
	c.group.SetLimit(inFlight + 1)
	c.group.Go(func() error { return feed(c) })
	return c.group.Wait()
}

func (c *crew) start(memory int64, work func(context.Context) error) error {
	memory = min(memory, bytesInFlight)
	if err := c.memory.Acquire(c.ctx, memory); err != nil {
		return err
	}
	c.group.Go(func() error {
		defer c.memory.Release(memory)
		return work(c.ctx)
	})
	return nil
}

func (p *pass) memoryFor(size int64) int64 {
	if _, toRemote := p.target.(*s3Store); toRemote {
		return min(size, (partsInFlight+1)*partBytes(size))
	}
	return min(size, streamBytes)
}

func (p *pass) mirror(ctx context.Context) error {
	if err := together(ctx, p.merge); err != nil {
		return err
	}
	if err := p.finish(ctx); err != nil {
		return err
	}
	return p.redateFolders(ctx)
}

// finish deletes the surplus, and copies what that was in the way of.
func (p *pass) finish(ctx context.Context) error {
	if p.doubtful {
		p.spared = p.surplus.count
		return p.blocked.each(func(e entry) error { return p.settle(ctx, e.path, errInTheWay) })
	}
	if err := p.deleteSurplus(ctx); err != nil {
		return err
	}
	return together(ctx, func(c *crew) error {
		return p.blocked.each(func(e entry) error {
			return c.start(p.memoryFor(e.size), func(ctx context.Context) error { return p.settle(ctx, e.path, p.copy(ctx, e)) })
		})
	})
}

// cursor steps through a listing, less what is excluded.
type cursor struct {
	entry
	// more says that there is an entry, and begun that there has been one.
	more, begun bool
	next        func() (entry, error, bool)
	of          Location
	options     *Options
}

func (c *cursor) advance() error {
	for {
		e, err, more := c.next()
		if c.more = more; err != nil || !more {
			return err
		}
		// Out of order, an entry would pass for one that the other side lacks.
		if c.begun && e.path <= c.path {
			return fmt.Errorf("%s lists %q after %q, which is out of order", c.of, e.path, c.path)
		}
		if c.entry, c.begun = e, true; !c.options.excludes(e.path) {
			return nil
		}
	}
}

// merge goes through both listings together.
func (p *pass) merge(c *crew) error {
	s, t := &cursor{of: p.from, options: &p.Options}, &cursor{of: p.to, options: &p.Options}
	var stopSource, stopTarget func()
	s.next, stopSource = iter.Pull2(p.source.list(c.ctx))
	t.next, stopTarget = iter.Pull2(p.target.list(c.ctx))
	defer stopSource()
	defer stopTarget()
	err := s.advance()
	if err == nil && !s.begun && p.first && p.from.Prefix != "" {
		err = p.nothingUnder()
	}
	if err == nil {
		err = t.advance()
	}
	for err == nil && (s.more || t.more) {
		switch {
		case !s.more || t.more && t.path < s.path:
			// A folder is wanted as long as the source has something in it.
			if wanted := t.path == "" || t.isFolder() && s.more && strings.HasPrefix(s.path, t.path); p.Delete && !wanted {
				err = p.postpone(&p.surplus, t.entry)
			}
			err = cmp.Or(err, t.advance())
		case t.more && t.path == s.path:
			err = cmp.Or(p.visit(c, s.entry, new(t.entry)), s.advance(), t.advance())
		default:
			err = cmp.Or(p.visit(c, s.entry, nil), s.advance())
		}
	}
	return err
}

func (p *pass) nothingUnder() error {
	return wire.Errorf(wire.NotFound, "there is nothing under %s: sync takes a folder of objects, or a whole bucket", p.from)
}

// visit deals with an entry of the source, given the target's of the same path if it has one.
func (p *pass) visit(c *crew, e entry, there *entry) error {
	update := p.update
	switch {
	case e.trouble != nil:
		return p.settle(c.ctx, e.path, e.trouble)
	case e.path == "" && p.to.Remote != "" && p.to.Prefix == "":
		// No object can stand for a whole bucket.
		return c.ctx.Err()
	case e.isFolder() && p.Folders:
		update = p.updateFolder
	case e.isFolder() && (e.filled || there != nil || e.path == "" && p.to.Prefix == ""):
		return c.ctx.Err()
	case there != nil && p.listedAlike(e, *there):
		p.unchanged(1)
		return c.ctx.Err()
	}
	return c.start(p.memoryFor(e.size), func(ctx context.Context) error {
		err := update(ctx, e, there)
		if p.Delete && (errors.Is(err, errInTheWay) || errors.Is(err, folder.ErrFolderInTheWay)) {
			return p.postpone(&p.blocked, e)
		}
		return p.settle(ctx, e.path, err)
	})
}

func (p *pass) postpone(b *backlog, e entry) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return b.add(e)
}

// copy replaces the target's entry.
func (p *pass) copy(ctx context.Context, e entry) (err error) {
	from, inRing := p.source.(*ringStore)
	switch to, toRing := p.target.(*ringStore); {
	case p.DryRun:
	case inRing && toRing:
		err = to.copyFrom(ctx, from, e.path)
	default:
		err = p.transfer(ctx, e, func(o *object, data io.Reader) error { return p.target.put(ctx, o, data) })
	}
	if err == nil {
		p.did(Copy, e)
	}
	return err
}

// transfer hands an entry's data to put, and does so again if the reading breaks off.
func (p *pass) transfer(ctx context.Context, e entry, put func(*object, io.Reader) error) error {
	for tries := 1; ; tries++ {
		o, data, err := p.source.open(ctx, e)
		if err != nil {
			return err
		}
		source := &watchedReader{source: data}
		if r, toRing := p.target.(*ringStore); !toRing || r.meter == nil {
			source.source = meteredReader{ctx, p.meter, data}
		}
		err = put(o, source)
		if _ = data.Close(); err == nil || source.err == nil || ctx.Err() != nil { // The reading has said all.
			return err
		} else if tries == maxTries {
			return source.err
		}
	}
}

// watchedReader tells a failure of the source from one of the target.
type watchedReader struct {
	source io.Reader
	err    error
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	if err != io.EOF { // Only a bare EOF is a clean end.
		r.err = cmp.Or(r.err, err)
	}
	return n, err
}

// deleteSurplus deletes files first, and then folders from the inside out.
func (p *pass) deleteSurplus(ctx context.Context) error {
	remove := func(ctx context.Context, e entry) (err error) {
		if !p.DryRun {
			err = p.target.remove(ctx, e.path)
		}
		if err == nil {
			p.did(Delete, e)
		}
		return p.settle(ctx, e.path, err)
	}
	err := together(ctx, func(c *crew) error {
		return p.surplus.each(func(e entry) error {
			if e.isFolder() {
				return nil
			}
			return c.start(0, func(ctx context.Context) error { return remove(ctx, e) })
		})
	})
	if err != nil {
		return err
	}
	var open []entry
	leave := func(next string) (err error) {
		for ; err == nil && len(open) > 0 && !strings.HasPrefix(next, open[len(open)-1].path); open = open[:len(open)-1] {
			err = remove(ctx, open[len(open)-1])
		}
		return err
	}
	if err := p.surplus.each(func(e entry) error {
		err := leave(e.path)
		if e.isFolder() {
			open = append(open, e)
		}
		return err
	}); err != nil {
		return err
	}
	return leave("")
}

// settle returns an error only if the pass cannot go on, and notes any other.
func (p *pass) settle(ctx context.Context, path string, err error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err == nil || errors.Is(err, errGone):
		return nil
	case folder.Dooms(err):
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.summary.Skipped++
	if p.doubtful = p.doubtful || !errors.As(err, new(unfit)); p.Skipped != nil {
		p.Skipped(cmp.Or(path, p.from.String()), folder.WithoutPath(err))
	}
	return nil
}

func (p *pass) unchanged(count int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.summary.Unchanged += int64(count)
}

func (p *pass) did(action Action, e entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case e.isFolder() && !p.Versions:
	case action == Delete:
		p.summary.Deleted++
	default:
		p.summary.Copied, p.summary.Bytes = p.summary.Copied+1, p.summary.Bytes+e.size
	}
	if p.Did != nil && e.path != "" {
		p.Did(action, e.path, p.summary)
	}
}
