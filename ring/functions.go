package ring

// The hash functions come in families of three. A family scrambles the sector
// (the first family leaves it as it is), and its members then turn the result
// by none, one and two thirds of the ring. A family thus always lands on one
// triple of sectors, and the balancer gives each triple to nodes that may hold
// clones together.
//
// This file is a stored format: any change to its results strands stored data.

const (
	thirds         = 3
	scrambleRounds = 4
)

// third is the number of sectors in a third of the ring. The last one or two
// sectors are in no third, and turning leaves them where they are.
func (g geometry) third() int { return g.sectors() / thirds }

// permute applies a hash function to a sector.
func (g geometry) permute(function uint8, s Sector) Sector {
	x := int(g.scramble(function/thirds, s))
	if whole := thirds * g.third(); x < whole {
		if x += int(function%thirds) * g.third(); x >= whole {
			x -= whole
		}
	}
	return Sector(x)
}

// scramble is a permutation because each step is: multiplying by an odd number,
// adding, and folding the high half into the low.
func (g geometry) scramble(family uint8, s Sector) Sector {
	if family == 0 {
		return s
	}
	x, mask := uint64(s), uint64(g.sectors()-1)
	for round := range uint64(scrambleRounds) {
		key := mix(uint64(family)*scrambleRounds + round)
		x = (x*(key|1) + key>>32) & mask
		x ^= x >> (g / 2)
	}
	return Sector(x)
}

// mix is the output function of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
