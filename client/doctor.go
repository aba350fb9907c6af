package client

import (
	"context"

	"github.com/ringstore/ringstore/internal/sdk/doctor"
)

// Check is what Diagnose found of one kind.
type Check struct {
	// Name is "reachability", "clocks", "disks", "versions" or "policies".
	Name     string    `json:"name"`
	Findings []Finding `json:"findings"`
}

// Finding is one thing that is wrong with a ring, in words for its operator.
type Finding struct {
	// Problem is set if it does harm now. Otherwise it is a warning.
	Problem bool   `json:"problem"`
	Message string `json:"message"`
	Remedy  string `json:"remedy"`
}

// Diagnose has every member call every other, and reports what is wrong. It needs an
// administrator's key and no quorum, and changes nothing.
func (c *Client) Diagnose(ctx context.Context) ([]Check, error) {
	checks, err := doctor.Examine(ctx, c.session)
	if err != nil {
		return nil, err
	}
	return convert(checks, func(check doctor.Check) Check {
		return Check{Name: check.Name, Findings: convert(check.Findings, func(f doctor.Finding) Finding { return Finding(f) })}
	}), nil
}
