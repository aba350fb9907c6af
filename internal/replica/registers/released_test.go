package registers

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "query", queryMethod)
	golden.Method(s, "prepare", prepareMethod)
	golden.Method(s, "accept", acceptMethod)
	golden.Method(s, "names", namesMethod)
	golden.Method(s, "purge", purgeMethod)
	golden.Constants(s, "needs", grows, repeats, frees)
}
