package collect

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "judge", judgeMethod)
	golden.Method(s, "renew", renewMethod)
	golden.Constants(s, "verdicts", Alive, Dead, Busy, Quiet, Deferred)
}
