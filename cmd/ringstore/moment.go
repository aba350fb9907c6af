package main

import (
	"errors"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
)

// moment is a time as a user gives it. The zero value is none.
type moment struct {
	fixed time.Time
	// ago, if set, counts back from the ring's time, since this machine's clock may be wrong.
	ago *time.Duration
}

func parseMoment(text string) (moment, error) {
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if at, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return moment{fixed: at}, nil
		}
	}
	ago, err := units.ParseDuration(strings.TrimSpace(strings.TrimSuffix(text, "ago")))
	if err != nil {
		return moment{}, errors.New(`write a time such as 2026-03-01T12:00:00Z, 2026-03-01 or "2h ago"`)
	}
	return moment{ago: &ago}, nil
}

func (m moment) at(now time.Time) time.Time {
	if m.ago != nil {
		return now.Add(-*m.ago)
	}
	return m.fixed
}
