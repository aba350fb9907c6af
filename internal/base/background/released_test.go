package background

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	golden.Constants(golden.Open(t), "kinds of pass", Handover, Heal, Recode, Scrub, Confirm, Sweep, SweepAll, Multipart, Compact)
}
