package dashboard

import (
	"cmp"
	"math"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

// mount has the locks that it holds. Partial says that there may be more.
type mount struct {
	client.Mount
	Locks   []fileLock `json:"locks"`
	Partial bool       `json:"partial"`
}

// fileLock has no Path if that was not found, and no End if it goes to the end of the file.
type fileLock struct {
	Path      string  `json:"path"`
	Inode     uint64  `json:"inode"`
	Exclusive bool    `json:"exclusive"`
	Start     uint64  `json:"start"`
	End       *uint64 `json:"end,omitempty"`
	PID       uint32  `json:"pid"`
}

func listMounts(c *call) (_ []mount, err error) {
	bucket := c.query.Get("bucket")
	listed, err := c.client.Mounts(c.ctx, bucket)
	if err != nil {
		return nil, err
	}
	volume, err := filesystem.Open(c.ctx, c.session, bucket, filesystem.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	held, err := volume.HeldLocks(c.ctx)
	mounts := make([]mount, len(listed))
	for i, m := range listed {
		mounts[i] = mount{Mount: m, Locks: []fileLock{}, Partial: held[m.ID].Partial}
		for _, l := range held[m.ID].Locks {
			lock := fileLock{Path: l.Path, Inode: uint64(l.Ino), Exclusive: l.Kind == filesystem.Exclusive, Start: l.Start, PID: l.PID}
			if !l.Flock && l.End < math.MaxInt64 {
				lock.End = &l.End
			}
			mounts[i].Locks = append(mounts[i].Locks, lock)
		}
	}
	return mounts, cmp.Or(err, volume.Close(c.ctx))
}

func emptyTrash(c *call) (done, error) {
	if err := c.checkSameBucket(); err != nil {
		return done{}, err
	}
	return done{}, c.client.EmptyTrash(c.ctx, c.query.Get("bucket"))
}
