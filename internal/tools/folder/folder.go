// Package folder moves files and folders between a disk and a bucket.
//
// A file is the object that is named by its path. Its kind, permissions and time are in
// its metadata, a symbolic link is an object that holds the link's text, and an
// empty folder is an empty object whose name ends in a slash.
//
// Memory is bounded whatever the tree's size. No link inside a source is
// followed, nothing is written outside a target, and no file is seen half written.
package folder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/client"
)

const (
	// inFlight bounds the files that are on their way at once, and bytesInFlight
	// their memory, of which a stream takes about streamBytes however long it is.
	inFlight      = 32
	bytesInFlight = 40 << 20
	streamBytes   = 10 << 20
)

// Folder is the objects whose names begin with Prefix.
type Folder struct{ Bucket, Prefix string }

// Under is the folder of what lies under KEY/, or with no key the whole bucket.
func Under(bucket, key string) Folder {
	if key != "" && !strings.HasSuffix(key, "/") {
		key += "/"
	}
	return Folder{Bucket: bucket, Prefix: key}
}

func (f Folder) String() string { return f.Bucket + "/" + f.Prefix }

// Observer hears how a transfer goes. Either function may be nil.
type Observer struct {
	// Skipped is told of each thing that is left out, one at a time.
	Skipped func(name string, reason error)
	// Moved is told of bytes as they pass, from several goroutines.
	Moved func(bytes int64)
}

// Summary counts what was done.
type Summary struct {
	Files        int64 `json:"files"`
	Links        int64 `json:"links"`
	EmptyFolders int64 `json:"empty_folders"`
	Bytes        int64 `json:"bytes"`
	Skipped      int64 `json:"skipped"`
}

// IncompleteError says that some things were left out, and all the rest was done.
type IncompleteError struct {
	Skipped int64
	// unmet counts those that failed only their condition.
	unmet int64
}

func (e *IncompleteError) Error() string {
	return fmt.Sprintf("%d left out, and the rest done", e.Skipped)
}

// Unwrap is client.ErrCondition if nothing else went wrong.
func (e *IncompleteError) Unwrap() error {
	if e.unmet == e.Skipped {
		return client.ErrCondition
	}
	return nil
}

// job runs the transfers of one tree.
type job struct {
	ctx      context.Context
	client   *client.Client
	observer Observer
	group    *errgroup.Group
	memory   *semaphore.Weighted

	mu      sync.Mutex
	summary Summary
	unmet   int64
}

// run calls feed, which starts transfers, and waits for them all.
func run(ctx context.Context, c *client.Client, observer Observer, feed func(*job) error) (Summary, error) {
	j := &job{client: c, observer: observer, memory: semaphore.NewWeighted(bytesInFlight)}
	j.group, j.ctx = errgroup.WithContext(ctx)
	j.group.SetLimit(inFlight + 1)
	j.group.Go(func() error { return feed(j) })
	err := j.group.Wait()
	if err == nil && j.summary.Skipped > 0 {
		err = &IncompleteError{Skipped: j.summary.Skipped, unmet: j.unmet}
	}
	return j.summary, err
}

// start runs a transfer once there is room for it. It fails if the job has ended.
func (j *job) start(name string, size int64, transfer func() (kind, int64, error)) error {
	memory := min(size, streamBytes)
	if err := j.memory.Acquire(j.ctx, memory); err != nil {
		return err
	}
	j.group.Go(func() error {
		defer j.memory.Release(memory)
		kind, bytes, err := transfer()
		switch {
		case err == nil:
			j.count(kind, bytes)
		case j.ctx.Err() != nil:
			return j.ctx.Err()
		case Dooms(err):
			return err
		default:
			j.skip(name, err)
		}
		return nil
	})
	return nil
}

// Dooms reports a failure that the other transfers would meet too.
func Dooms(err error) bool {
	for _, general := range []error{client.ErrUnavailable, client.ErrDenied, client.ErrNoBucket, client.ErrNoSpace, syscall.ENOSPC, syscall.EDQUOT} {
		if errors.Is(err, general) {
			return true
		}
	}
	return false
}

func (j *job) count(kind kind, bytes int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch kind {
	case regular:
		j.summary.Files++
		j.summary.Bytes += bytes
	case link:
		j.summary.Links++
	case folder:
		j.summary.EmptyFolders++
	}
}

func (j *job) skip(name string, reason error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.summary.Skipped++; errors.Is(reason, client.ErrCondition) {
		j.unmet++
	}
	if j.observer.Skipped != nil {
		j.observer.Skipped(name, WithoutPath(reason))
	}
}

// WithoutPath drops the system call and path, where the caller names the file.
func WithoutPath(err error) error {
	var onPath *fs.PathError
	var onLink *os.LinkError
	switch {
	case errors.As(err, &onPath):
		return onPath.Err
	case errors.As(err, &onLink):
		return onLink.Err
	}
	return err
}

// Write counts bytes as moved.
func (o Observer) Write(p []byte) (int, error) {
	o.moved(int64(len(p)))
	return len(p), nil
}

func (o Observer) moved(bytes int64) {
	if o.Moved != nil {
		o.Moved(bytes)
	}
}
