package space

import "math/bits"

// bitset marks the used slots of one group.
type bitset [GroupSlots / 64]uint64

var fullGroup = bitset{^uint64(0), ^uint64(0), ^uint64(0), ^uint64(0)}

// maskOf has the bits from from up to, but without, to.
func maskOf(from, to int) (mask bitset) {
	for i := range mask {
		low, high := max(from-64*i, 0), min(to-64*i, 64)
		if low < high {
			mask[i] = ^uint64(0) >> (64 - (high - low)) << low
		}
	}
	return mask
}

func (b *bitset) count() (n int) {
	for _, word := range b {
		n += bits.OnesCount64(word)
	}
	return n
}

// freeRun finds the first run of at least want free slots, or else the longest.
func (b *bitset) freeRun(want int) (start, length int) {
	words := vector(b[:])
	for at := words.nextClear(0); at < GroupSlots; {
		end := words.nextSet(at, GroupSlots)
		if int(end-at) > length {
			start, length = int(at), int(end-at)
		}
		if length >= want {
			break
		}
		at = words.nextClear(end)
	}
	return start, length
}

// vector is a set of numbers that grows as needed.
type vector []uint64

func (v vector) has(i int64) bool { return i/64 < int64(len(v)) && v[i/64]>>(i%64)&1 == 1 }

func (v *vector) set(i int64, member bool) {
	if v.has(i) == member {
		return
	}
	if missing := int(i/64) + 1 - len(*v); missing > 0 {
		*v = append(*v, make(vector, missing)...)
	}
	(*v)[i/64] ^= 1 << (i % 64)
}

// nextClear is the first number from i on that is not in the set.
func (v vector) nextClear(i int64) int64 {
	for ; i/64 < int64(len(v)); i = (i/64 + 1) * 64 {
		if word := ^v[i/64] >> (i % 64); word != 0 {
			return i + int64(bits.TrailingZeros64(word))
		}
	}
	return i
}

// nextSet is the first member from i on, or limit if none is below that.
func (v vector) nextSet(i, limit int64) int64 {
	for ; i < limit && i/64 < int64(len(v)); i = (i/64 + 1) * 64 {
		if word := v[i/64] >> (i % 64); word != 0 {
			return min(i+int64(bits.TrailingZeros64(word)), limit)
		}
	}
	return limit
}

// end is one more than the greatest member.
func (v vector) end() int64 {
	for i := len(v) - 1; i >= 0; i-- {
		if v[i] != 0 {
			return int64(i*64 + bits.Len64(v[i]))
		}
	}
	return 0
}
