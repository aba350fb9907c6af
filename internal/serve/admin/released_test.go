package admin

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "vitals", vitalsMethod)
	golden.Method(s, "pass", passMethod)
}
