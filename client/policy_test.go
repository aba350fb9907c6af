package client_test

import (
	"errors"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestEditPolicyUndoesNoOtherChange(t *testing.T) {
	b, ctx := newBucket(t, client.Policy{History: 2, Functions: []int{3, 4, 5}}), t.Context()
	holds := func(history int, quota int64) {
		t.Helper()
		got, err := b.Bucket(ctx, b.name)
		if must(t, err); got.Policy.History != history || got.Policy.Quota != quota || len(got.Policy.Functions) != 3 {
			t.Errorf("the policy is %+v, want history %d and quota %d", got.Policy, history, quota)
		}
	}
	// setQuota is overtaken, between its read and its write, by as many other changes.
	setQuota := func(quota int64, overtaken int) error {
		_, err := b.EditPolicy(ctx, b.name, func(p *client.Policy) error {
			if overtaken--; overtaken >= 0 {
				other := *p
				other.History++
				_, err := b.SetPolicy(ctx, b.name, other, nil)
				must(t, err)
			}
			p.Quota = quota
			return nil
		}, nil)
		return err
	}
	must(t, setQuota(1<<20, 1))
	holds(3, 1<<20)
	fails(t, setQuota(2<<20, 10), client.ErrCondition)
	holds(13, 1<<20)

	refusal := errors.New("not now")
	_, err := b.EditPolicy(ctx, b.name, func(p *client.Policy) error { p.History = 0; return refusal }, nil)
	fails(t, err, refusal)
	holds(13, 1<<20)
}
