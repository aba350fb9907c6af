// Package buffers lends the memory for chunks on their way. Fresh memory of that size costs
// about as much as hashing it: it is faulted in, cleared and collected.
//
// Giving a buffer back is optional, since the collector takes the rest. Only its sole owner may
// do so. Whoever cannot tell that no task still reads it lets it go instead.
package buffers

import (
	"sync"
	"testing"
)

const (
	// Sizes go up in steps. Each has some slack, so that a header does not push a round size into the next.
	stepBytes, slackBytes = 16 << 10, 1 << 10
	// The allocator serves smaller sizes well, and no frame is larger.
	fewestSteps, mostSteps = 3, 256
)

var idle [mostSteps + 1]sync.Pool

func stepsFor(size int) (steps int, lent bool) {
	steps = (size - slackBytes + stepBytes - 1) / stepBytes
	return steps, steps >= fewestSteps && steps <= mostSteps
}

// Get returns so many bytes, which may have any content.
func Get(size int) []byte {
	steps, lent := stepsFor(size)
	if !lent {
		return make([]byte, size)
	}
	if used, ok := idle[steps].Get().(*[]byte); ok {
		return (*used)[:size]
	}
	return make([]byte, size, steps*stepBytes+slackBytes)
}

// Put ends all use of the data, up to its capacity. It need not have come from Get.
func Put(data []byte) {
	if testing.Testing() {
		// A later use then fails every time, and not just when the memory has been lent again.
		for i := range min(len(data), 64) {
			data[i]++
		}
	}
	if steps, lent := stepsFor(cap(data)); lent && cap(data) == steps*stepBytes+slackBytes {
		kept := data
		idle[steps].Put(&kept)
	}
}
