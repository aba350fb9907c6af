package client_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func TestValidateFindsWhatNoRingWouldTake(t *testing.T) {
	t.Parallel()
	coded := client.Redundancy{DataShards: 4, ParityShards: 2}
	for _, policy := range []client.Policy{{}, {History: 1000}, {Redundancy: client.Redundancy{Clones: 32}}, {ColdAfter: time.Hour, Cold: coded}} {
		if err := policy.Validate(); err != nil {
			t.Errorf("%+v: %v", policy, err)
		}
	}
	for phrase, policy := range map[string]client.Policy{
		"md5":       {Hash: "md5"},
		"not 1001":  {History: 1001},
		"1 to 32":   {Redundancy: client.Redundancy{Clones: 33}},
		"negative":  {ColdAfter: -time.Hour},
		"not 4+0":   {ColdAfter: time.Hour, Cold: client.Redundancy{DataShards: 4}},
		"not when":  {Cold: coded},
		"not where": {ColdAfter: time.Hour},
		"ColdAfter": {Cold: client.Redundancy{Pool: []string{"disk=hdd"}}},
	} {
		if err := policy.Validate(); !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), phrase) {
			t.Errorf("%+v: got %v, want an invalid policy and %q", policy, err, phrase)
		}
	}
}

// Programs written for the first release may set one without the other.
func TestTheRingTakesColdAndColdAfterAlone(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{Cold: client.Redundancy{Clones: 1}})
	_, err := b.SetPolicy(t.Context(), b.name, client.Policy{ColdAfter: time.Hour}, nil)
	must(t, err)
}
