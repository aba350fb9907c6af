package task

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Sealed[stored](s, "task", format)
	golden.Sealed[deletion](s, "state of a deletion", format)
	golden.Constants(s, "names", prefix("kind"), prefix(deleteKind), addressOf("bucket", "kind/id").Name)
}
