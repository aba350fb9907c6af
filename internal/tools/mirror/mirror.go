// Package mirror makes a folder, a prefix in the ring or a prefix in another S3 store like another.
//
// It keeps no state: each pass lists both sides in the order of their names, and compares them. So a
// run that was interrupted is simply run again. Nothing is deleted before all has been copied, nor at
// all unless the source was read whole. Memory follows the largest folder on disk, and not the tree.
package mirror

import (
	"context"
	"errors"
	"fmt"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// Options are the choices for a sync.
type Options struct {
	// Delete removes from the target what the source does not have.
	Delete bool
	// Exclude is neither copied nor deleted.
	Exclude []Pattern
	// Versions brings every version of each object into the ring, with its date.
	Versions bool
	DryRun   bool
	// Owners keeps the numbers of files' users and groups.
	Owners bool
	// Folders keeps the times and permissions of folders too, so a bucket gets an object for each.
	Folders bool
	// Checksum compares a file with an object by its MD5, and not by its time.
	Checksum bool
	// Bandwidth, if set, bounds the bytes a second.
	Bandwidth int64

	// Observer hears of the bytes that are sent, and of what is left out. Did hears of each change, one
	// at a time, and Noted of a change to the target's settings. Any may be nil.
	folder.Observer
	Did   func(action Action, path string, soFar Summary)
	Noted func(text string)
}

// Action is a change to the target.
type Action string

// The actions.
const (
	Copy   Action = "copy"
	Delete Action = "delete"
)

// Summary counts files and links, or with Options.Versions versions and delete markers.
type Summary struct {
	Copied    int64 `json:"copied"`
	Unchanged int64 `json:"unchanged"`
	Deleted   int64 `json:"deleted"`
	Skipped   int64 `json:"skipped"`
	// Bytes is the size of what was copied, and Sent how much of that had to be transferred.
	Bytes int64 `json:"bytes"`
	Sent  int64 `json:"sent"`
}

// IncompleteError says that some things were left out, and the rest was copied.
type IncompleteError struct {
	Skipped int64
	// Spared counts what would have been deleted otherwise.
	Spared int64
}

func (e *IncompleteError) Error() string {
	if e.Spared > 0 {
		return fmt.Sprintf("%d left out, and the rest copied; nothing was deleted, because the source was not copied whole", e.Skipped)
	}
	return fmt.Sprintf("%d left out, and the rest done", e.Skipped)
}

// Sync is a source and a target.
type Sync struct {
	Options
	from, to Location
	source   store
	target   store
	meter    *meter
}

// New prepares a sync. The client may be nil if neither side is the ring.
func New(c *client.Client, from, to Location, o Options) (*Sync, error) {
	if err := Check(from, to, o); err != nil {
		return nil, err
	}
	s := &Sync{Options: o, from: from, to: to, meter: newMeter(o.Bandwidth, o.Moved)}
	var err error
	if s.source, err = s.storeAt(c, from, false); err == nil {
		s.target, err = s.storeAt(c, to, true)
	}
	return s, err
}

func (s *Sync) storeAt(c *client.Client, at Location, target bool) (store, error) {
	switch at.Remote {
	case "":
		return &disk{dir: at.Dir, target: target, options: &s.Options}, nil
	case remote.Ring:
		r := &ringStore{client: c, session: session.Of(c), Folder: at.Folder}
		if s.from.Remote == "" {
			// Only the upload knows which parts of a file are sent.
			r.meter = s.meter
		}
		return r, nil
	}
	found, err := remote.Find(at.Remote)
	if errors.Is(err, wire.NotFound) {
		err = fmt.Errorf("%w; for a folder whose name has a colon, begin with ./", err)
	}
	if err != nil {
		return nil, err
	}
	return &s3Store{api: found.Client(), at: at, thorough: s.Versions}, nil
}

// Run makes one pass. If it has gone on past things that it could not copy, it returns an *IncompleteError.
func (s *Sync) Run(ctx context.Context) (Summary, error) { return s.run(ctx, true) }

// run takes a source that has nothing for a mistake only on the first pass.
func (s *Sync) run(ctx context.Context, first bool) (Summary, error) {
	p := &pass{Sync: s, first: first}
	defer p.close()
	sent, work := s.meter.total.Load(), p.mirror
	if s.Versions {
		work = p.importAll
	}
	err := work(ctx)
	if p.summary.Sent = s.meter.total.Load() - sent; err == nil && p.summary.Skipped > 0 {
		err = &IncompleteError{Skipped: p.summary.Skipped, Spared: p.spared}
	}
	return p.summary, err
}
