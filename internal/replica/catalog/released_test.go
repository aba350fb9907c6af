package catalog

import (
	"testing"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "fetch", fetchMethod)
	golden.Method(s, "announce", announceMethod)
	golden.Method(s, "vote", voteMethod)
	golden.Sealed[ringstate.State](s, "ring state", format)
	golden.Sealed[ringstate.Delta](s, "ring delta", format)
	golden.Sealed[storedVote](s, "ring vote", format)
}
