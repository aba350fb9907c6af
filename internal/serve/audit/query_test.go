package audit

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

func segmentOf(entries ...api.AuditEntry) []byte {
	data := []byte{format}
	for _, e := range entries {
		encoded := wire.Encode(&e)
		data = append(binary.AppendUvarint(data, uint64(len(encoded))), encoded...)
	}
	return data
}

func FuzzSegment(f *testing.F) {
	sound := segmentOf(api.AuditEntry{Time: 1, Key: "a", Action: "PutObject"}, api.AuditEntry{Outcome: api.Refused})
	f.Add(sound)
	f.Add(sound[:len(sound)-1])
	f.Fuzz(func(t *testing.T, data []byte) {
		if entries, err := decode(data); err == nil {
			if again, err := decode(segmentOf(entries...)); err != nil || !slices.Equal(again, entries) {
				t.Fatalf("%+v comes back as %+v: %v", entries, again, err)
			}
		}
	})
}

// A name may be cut within a character, and a client's own text may be anything.
func TestAnyTextCanBeReadBack(t *testing.T) {
	e := api.AuditEntry{Name: bounded(strings.Repeat("€", maxTextBytes)), Detail: bounded("\xff")}
	if got, err := decode(segmentOf(e)); err != nil || got[0] != e || len(e.Name) > maxTextBytes || !utf8.ValidString(e.Name+e.Detail) {
		t.Errorf("got %.50q, %v", e.Name, err)
	}
}
