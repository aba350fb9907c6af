package ringstate

import (
	"iter"

	"github.com/ringstore/ringstore/ring"
)

// SectorSet has a bit for each sector, from the lowest bit of its first byte on.
type SectorSet []byte

// Has reports whether the sector is in the set.
func (s SectorSet) Has(sector ring.Sector) bool {
	return int(sector/8) < len(s) && s[sector/8]&(1<<(sector%8)) != 0
}

// With returns the set with the sector added. Like append, it may change s.
func (s SectorSet) With(sector ring.Sector) SectorSet {
	if missing := int(sector/8) + 1 - len(s); missing > 0 {
		s = append(s, make([]byte, missing)...)
	}
	s[sector/8] |= 1 << (sector % 8)
	return s
}

// Union returns the set with all of another added. Like append, it may change s.
func (s SectorSet) Union(other SectorSet) SectorSet {
	s = append(s, make([]byte, max(0, len(other)-len(s)))...)
	for i, bits := range other {
		s[i] |= bits
	}
	return s
}

// All yields the sectors in order.
func (s SectorSet) All() iter.Seq[ring.Sector] {
	return func(yield func(ring.Sector) bool) {
		for i := range min(8*len(s), 1<<ring.SectorBits) {
			if s.Has(ring.Sector(i)) && !yield(ring.Sector(i)) {
				return
			}
		}
	}
}
