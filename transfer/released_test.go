package transfer

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "compare", compareMethod)
	golden.Method(s, "list", listMethod)
	golden.Method(s, "values", valuesMethod)
	golden.Method(s, "floors", floorsMethod)
	golden.Method(s, "missed", missedMethod)
}
