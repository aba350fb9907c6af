package chunks

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "add", addMethod)
	golden.Method(s, "piece", pieceMethod)
	golden.Method(s, "survey", surveyMethod)
	golden.Method(s, "release", releaseMethod)
	golden.Method(s, "pin", pinMethod)
	golden.Method(s, "cached", cachedMethod)
}
