package pool_test

import (
	"context"
	"errors"
	"path/filepath"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/enginetest"
	"github.com/ringstore/ringstore/storage/pool"
)

// audited checks the whole pool whenever the suite closes it.
type audited struct {
	*pool.Pool
	t *testing.T
}

func (a audited) Close() error {
	report, err := a.Check(context.Background())
	if err := errors.Join(err, report.Err()); err != nil && !errors.Is(err, storage.ErrClosed) {
		a.t.Error(err)
	}
	return a.Pool.Close()
}

func conform(t *testing.T, options func(dir string, maxBytes int64) pool.Options) {
	enginetest.Run(t, func(t *testing.T, dir string, maxBytes int64) (storage.Engine, error) {
		p, err := pool.Open(options(dir, maxBytes))
		if errors.Is(err, pool.ErrNoPool) {
			p, err = pool.Create(options(dir, maxBytes))
		}
		if err != nil {
			return nil, err
		}
		return audited{p, t}, nil
	})
}

func TestConformance(t *testing.T) {
	conform(t, func(dir string, maxBytes int64) pool.Options {
		return pool.Options{Devices: []pool.Device{{Path: filepath.Join(dir, "a"), Size: maxBytes}}}
	})
}

func TestConformanceEncryptedOnTwoDevices(t *testing.T) {
	conform(t, func(dir string, maxBytes int64) pool.Options {
		return pool.Options{
			Devices: []pool.Device{
				{Path: filepath.Join(dir, "a"), Size: maxBytes / 4},
				{Path: filepath.Join(dir, "b"), Size: maxBytes * 3 / 4},
			},
			KeyFile:    filepath.Join(dir, "keys"),
			CacheBytes: 1 << 20,
		}
	})
}
