package units

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	durationTerm  = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)[\s\p{Zs}]*([a-zµμ]+)[\s\p{Zs}]*`)
	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"d": day, "day": day, "days": day,
		"w": 7 * day, "week": 7 * day, "weeks": 7 * day,
	}
)

// ParseDuration reads Go's durations, and days and weeks too, as in 90s, 7d or
// 1d12h. Only 0 may go without a unit, and none is negative.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.TrimSpace(text)
	if rest == "0" {
		return 0, nil
	}
	var total int64
	for {
		term := durationTerm.FindStringSubmatch(rest)
		if term == nil || durationUnits[term[2]] == 0 {
			return 0, fmt.Errorf("%q is not a duration: write a number and its unit, like 90s, 15m, 12h, 7d or 2w", text)
		}
		part, fits := scale(term[1], int64(durationUnits[term[2]]))
		if !fits || part > math.MaxInt64-total {
			return 0, fmt.Errorf("the duration %q is too long", text)
		}
		total += part
		if rest = rest[len(term[0]):]; rest == "" {
			return time.Duration(total), nil
		}
	}
}

// FormatDuration is exact, and leaves out the units that are zero, as in 7d,
// 1h30m or 2.5s. Round the duration first for a rough one.
func FormatDuration(d time.Duration) string {
	if d <= 0 {
		return d.String()
	}
	var text strings.Builder
	for _, unit := range []string{"d", "h", "m"} {
		if length := durationUnits[unit]; d >= length {
			fmt.Fprintf(&text, "%d%s", d/length, unit)
			d %= length
		}
	}
	if d > 0 {
		text.WriteString(d.String())
	}
	return text.String()
}
