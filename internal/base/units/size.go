// Package units reads sizes, durations, weights and erasure codes as people write
// them, and prints them for people to read. Text that could mean two things is
// an error, and is never guessed at.
package units

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const (
	mebibyte = 1 << 20
	gibibyte = 1 << 30
	// prefixes are those of 1000^1 to 1000^6, or of the same powers of 1024.
	prefixes = "KMGTPE"
)

var sizeForm = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)[\s\p{Zs}]*(?:([KMGTPE])(IB|I|B)?|(B|BYTES?))?$`)

// ParseSize reads a number of bytes, such as 4096, 512MiB or "1.5 TB", in either
// case. KB, MB and so on are powers of 1000. KiB, and K alone, are powers of 1024.
func ParseSize(text string) (int64, error) { return parseSize(text, 1) }

// parseSize takes a number that has no unit to count bareUnit bytes.
func parseSize(text string, bareUnit int64) (int64, error) {
	parts := sizeForm.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a size: write it like 4096, 512MiB or 1.5TB", text)
	}
	number, prefix, suffix := parts[1], parts[2], parts[3]
	unit := int64(1)
	if prefix != "" {
		base := int64(1024)
		if suffix == "B" {
			base = 1000
		}
		for range strings.Index(prefixes, prefix) + 1 {
			unit *= base
		}
	} else if parts[4] == "" {
		unit = bareUnit
	}
	size, fits := scale(number, unit)
	switch {
	case !fits:
		return 0, fmt.Errorf("the size %q is too large", text)
	case unit == 1 && strings.Contains(number, "."):
		return 0, fmt.Errorf("%q is not a whole number of bytes: add a unit, as in 1.5GiB", text)
	}
	return size, nil
}

// scale multiplies a decimal number by a unit exactly, and rounds down.
func scale(decimal string, unit int64) (product int64, fits bool) {
	whole, fraction, _ := strings.Cut(decimal, ".")
	n, _ := new(big.Int).SetString(whole+fraction, 10)
	n.Mul(n, big.NewInt(unit))
	n.Quo(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(len(fraction))), nil))
	return n.Int64(), n.IsInt64()
}

// FormatSize rounds to a binary unit, as in "512 B", "1.5 GiB" or "100 MiB".
func FormatSize(size int64) string {
	value, power := float64(size), 0
	for math.Abs(value) >= 1023.95 {
		value /= 1024
		power++
	}
	if power == 0 {
		return fmt.Sprintf("%d B", size)
	}
	number := strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0")
	return fmt.Sprintf("%s %ciB", number, prefixes[power-1])
}

// ExactSize is the shortest text from which ParseSize gets the very same size.
func ExactSize(size int64) string {
	shortest := strconv.FormatInt(size, 10)
	for _, unit := range []struct {
		base   int64
		suffix string
	}{{1024, "iB"}, {1000, "B"}} {
		for n, power := size, 0; n != 0 && n%unit.base == 0; power++ {
			n /= unit.base
			if text := fmt.Sprintf("%d%c%s", n, prefixes[power], unit.suffix); len(text) < len(shortest) {
				shortest = text
			}
		}
	}
	return shortest
}

// ParseWeight reads a node's weight, which is kept in MiB of capacity. It is a
// size, or a plain number, which counts GiB.
func ParseWeight(text string) (uint64, error) {
	size, err := parseSize(text, gibibyte)
	if err != nil {
		return 0, fmt.Errorf("%q is not a weight: write a number such as 2.5, or a size such as 4TB", text)
	}
	if size < mebibyte {
		return 0, fmt.Errorf("the weight %q is too small: the least is 1MiB, or 0.001", text)
	}
	return WeightOf(size), nil
}

// WeightOf is the weight of a capacity in bytes.
func WeightOf(capacity int64) uint64 { return uint64(max(1, capacity/mebibyte)) }

// FormatWeight shows a weight as the capacity that it stands for.
func FormatWeight(weight uint64) string {
	return FormatSize(int64(min(weight, math.MaxInt64/mebibyte)) * mebibyte)
}
