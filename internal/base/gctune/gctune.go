// Package gctune tunes Go's collector for a process that runs nodes.
//
// A node's live heap is small and its traffic large, so by default the collector would run
// many times a second, and keep handing memory back that is needed again at once. The
// environment's GOGC and GOMEMLIMIT have the last word.
package gctune

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// Between two collections, garbage may reach growthPercent of the live heap, and slack more.
	// Most of a large heap is pages and chunks, which cost the collector little.
	growthPercent, slack = 50, 40 << 20
	// A period of lookEvery in which less than quietBytes were allocated is a quiet one.
	lookEvery  = 5 * time.Second
	quietBytes = 1 << 20
	// trimAfter is how much must have been allocated for it to be worth handing back.
	trimAfter = 8 << 20
)

// Tune keeps the process near a limit, and gives memory back whenever its work pauses,
// until the context ends.
func Tune(ctx context.Context, limit int64) {
	var ballast []byte
	if os.Getenv("GOGC") == "" {
		// It is never touched, so it counts toward the collector's pace and takes no memory.
		ballast = make([]byte, slack*100/growthPercent)
		debug.SetGCPercent(growthPercent)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit + int64(len(ballast)))
	}
	go func() {
		defer runtime.KeepAlive(ballast)
		ticker, allocated := time.NewTicker(lookEvery), []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
		defer ticker.Stop()
		for seen, trimmed := uint64(0), uint64(0); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			metrics.Read(allocated)
			now := allocated[0].Value.Uint64()
			if now-seen < quietBytes && now-trimmed > trimAfter {
				debug.FreeOSMemory()
				trimmed = now
			}
			seen = now
		}
	}()
}
