package local

import (
	"testing"

	"github.com/ringstore/ringstore/internal/model/paxos"
)

func TestPackedNamesThatAreCutShortAreRefused(t *testing.T) {
	packed := PackedNames(nil).add([]byte("photos/é"), paxos.Vote{Ballot: 1}, []byte("summary"))
	if names, err := packed.Unpack(); err != nil || len(names) != 1 || names[0].Name != "photos/é" || string(names[0].Summary) != "summary" {
		t.Fatalf("the whole list gave %+v, %v", names, err)
	}
	for size := 1; size < len(packed); size++ {
		if names, err := packed[:size].Unpack(); err == nil {
			t.Errorf("%d of %d bytes gave %+v", size, len(packed), names)
		}
	}
	if names, err := PackedNames("\x00\x01a\x00\x07no vote").Unpack(); err == nil {
		t.Errorf("an entry shorter than a vote gave %+v", names)
	}
}
