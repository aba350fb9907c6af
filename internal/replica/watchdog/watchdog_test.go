package watchdog

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/storage"
)

// fullAndHung turns ordinary batches down, and keeps the others until it is closed.
type fullAndHung struct {
	storage.Engine
	closed chan struct{}
}

func (d fullAndHung) Apply(batch *storage.Batch) error {
	if !batch.Reserved {
		return storage.ErrNoSpace
	}
	<-d.closed
	return nil
}

func TestEveryProbeOfAHungDiskFindsItSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt, disk := new(sched.System), fullAndHung{closed: make(chan struct{})}
		defer rt.Wait()
		defer close(disk.closed)
		e := Watch(rt, disk, nil)
		var batch storage.Batch
		batch.Put(storage.DefaultClass, []byte("k"), nil)
		if err := e.Apply(&batch); !errors.Is(err, storage.ErrNoSpace) {
			t.Fatalf("a full disk gave %v", err)
		}
		var probes sync.WaitGroup
		for range 2 {
			probes.Go(func() {
				if e.Probe(t.Context(), []byte("probe")); !e.Slow() {
					t.Error("the disk passes for sound")
				}
			})
		}
		probes.Wait()
	})
}
