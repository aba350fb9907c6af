package profile

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/ring"
)

func nodeAt(addresses string) []Node {
	return []Node{{ID: "one", Addresses: strings.Fields(addresses)}}
}

func TestEditsAreInUseWhileTheRingsListIsUnproven(t *testing.T) {
	for name, c := range map[string]struct {
		written, listed, reached string
		want                     bool
	}{
		"the ring is behind":    {"new:1", "old:1", "new:1", true},
		"the file is behind":    {"old:1 both:1", "new:1 both:1", "both:1", false},
		"nobody was reached":    {"new:1", "old:1", "", false},
		"loopback proves none":  {"new:1 127.0.0.1:1", "old:1 127.0.0.1:1", "127.0.0.1:1", true},
		"all is on loopback":    {"127.0.0.2:1 127.0.0.1:1", "127.0.0.1:1", "127.0.0.1:1", false},
		"the ring has the edit": {"new:1 old:1", "new:1", "new:1", false},
	} {
		listed := nodeAt(c.listed)
		reaches := func(_ ring.NodeID, address string) bool { return address == c.reached }
		if got := EditsOf(nodeAt(c.written)).Beyond(listed).InUse(listed, reaches); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

func TestEditsAreBoundedAndOnlyForMembers(t *testing.T) {
	written := []Node{{ID: "gone", Addresses: []string{"gone:1"}}}
	for port := range 3 * maxEdits {
		written = append(written, nodeAt(fmt.Sprint("listed:1 new:", port))...)
	}
	listed := nodeAt("listed:1")
	edits := EditsOf(written).Beyond(listed)
	got := edits.Apply(listed)[0].Addresses
	if len(edits) != 1 || len(got) != maxEdits+1 || got[0] != "new:0" || slices.Index(got, "listed:1") != maxEdits {
		t.Errorf("the edits are %v, and the addresses %v", edits, got)
	}
}
