package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Permit is the decision on a request under one ring version. It never changes, and does no I/O.
type Permit struct {
	State *ringstate.State
	Key   *ringstate.Key
	// Bucket is that of the first action, unless that needs none.
	Bucket *ringstate.Bucket

	caller                   api.Caller
	now                      time.Time
	keyPolicy, sessionPolicy *policy.Policy
	questions                []question
}

// question is an action with its bucket, and the answer as far as it is known.
type question struct {
	api.Ask
	bucket *ringstate.Bucket
	policy *policy.Policy
	answer answer
}

// Permit decides on the actions, unless the sender's caller has named others. It refuses what no
// object could make right. For the rest, whoever reads or writes an object must also ask On.
func (g *Guard) Permit(ctx context.Context, state *ringstate.State, sender *api.Sender, asks ...api.Ask) (*Permit, error) {
	p, err := g.weigh(ctx, state, sender, asks)
	if err != nil {
		return nil, err
	}
	for i := range p.questions {
		if q := &p.questions[i]; q.answer.Match == policy.No {
			return nil, p.refusal(q, q.answer)
		}
	}
	return p, nil
}

func (g *Guard) weigh(ctx context.Context, state *ringstate.State, sender *api.Sender, asks []api.Ask) (p *Permit, err error) {
	p = &Permit{State: state, now: g.ep.Time.Read().Now}
	if sender.Caller != nil {
		p.caller = *sender.Caller
	}
	if p.Key, err = Key(state, sender); err != nil {
		return nil, err
	}
	if p.keyPolicy, err = g.Policies.Load(ctx, p.Key.Policy); err != nil {
		return nil, err
	}
	if p.sessionPolicy, err = g.Policies.Session(p.caller.SessionPolicy); err != nil {
		return nil, err
	}
	if len(p.caller.Asks) > 0 {
		asks = p.caller.Asks
	}
	p.questions = make([]question, len(asks))
	for i, ask := range asks {
		q := &p.questions[i]
		if q.Ask = ask; ask.Action != policy.CreateBucket && ask.Action != policy.ListAllMyBuckets {
			if q.bucket, err = Bucket(state, ask.Bucket); err != nil {
				return nil, err
			}
			if !p.Key.Admin && !p.mends(q) {
				if q.policy, err = g.Policies.Load(ctx, q.bucket.Settings.AccessPolicy); err != nil {
					return nil, err
				}
			}
		}
		q.answer, p.Bucket = p.decide(q, nil, false), cmp.Or(p.Bucket, q.bucket)
	}
	return p, nil
}

// Bucket finds a bucket that commands can name.
func Bucket(state *ringstate.State, name string) (*ringstate.Bucket, error) {
	if name == ringstate.OwnBucket {
		return nil, wire.Errorf(wire.NoBucket, "there is no bucket %q", name)
	}
	return state.NamedBucket(name)
}

// Settled reports whether the request is allowed whatever its object is.
func (p *Permit) Settled() bool {
	return !slices.ContainsFunc(p.questions, func(q question) bool { return q.answer.Match != policy.Yes })
}

// On decides finally, given the revision that is read, changed or replaced, or nil if there is none.
func (p *Permit) On(at api.Address, v *record.Version, writes bool) error {
	for i := range p.questions {
		q := &p.questions[i]
		if q.answer.Match == policy.Yes || q.Address != at || writes && q.Action.Reads() {
			continue
		}
		if a := p.decide(q, v, true); a.Match == policy.No || a.Match == policy.Maybe && (writes || q.Action.Reads()) {
			return p.refusal(q, a)
		}
	}
	return nil
}

// OnAbsent is On for a read that has found nothing. Whoever may list the name may learn that.
func (p *Permit) OnAbsent(at api.Address) error {
	err := p.On(at, nil, false)
	if err != nil && p.Allows(api.Ask{Action: policy.ListBucket, Address: api.Address{Bucket: at.Bucket}, Facts: []policy.Fact{{Key: policy.KeyPrefix, Value: at.Name}}}) {
		return nil
	}
	return err
}

// Allows reports whether the key may surely do something more, in a bucket that the request is about.
func (p *Permit) Allows(ask api.Ask) bool {
	for _, q := range p.questions {
		if q.Bucket == ask.Bucket {
			q.Ask = ask
			return p.decide(&q, nil, false).Match == policy.Yes
		}
	}
	return false
}

// OnOverwrite refuses a new revision that would cost an earlier one, unless the key may do that.
func (p *Permit) OnOverwrite(at api.Address, rec *record.Record, e record.Edit, inPlace bool) error {
	head := rec.Live(e.Passed())
	for _, q := range p.questions {
		if q.Address != at || q.Action != policy.PutObject && q.Action != policy.RestoreObject || len(rec.Versions) == 0 {
			continue
		}
		q.Action = policy.OverwriteObject
		if p.decide(&q, head, true).Match != policy.Yes && (inPlace && head != nil || !rec.KeepsAll(e)) {
			return wire.Errorf(wire.Denied, "%s exists, and the key %q may overwrite it only where the bucket keeps the old revision for good: use a new name, or enable versioning with no limit", at, p.Key.Name)
		}
	}
	return nil
}

// Explain says why the one action is allowed or refused. It calls find if that depends on the object.
func (g *Guard) Explain(ctx context.Context, state *ringstate.State, sender *api.Sender, find func(*ringstate.Bucket) (*record.Version, error)) (*api.Explanation, error) {
	p, err := g.weigh(ctx, state, sender, nil)
	if err != nil {
		return nil, err
	}
	if err := p.Key.CheckExpiry(p.now); err != nil {
		return &api.Explanation{Reason: err.Error()}, nil
	}
	q := &p.questions[0]
	if q.answer.Match == policy.Maybe && q.Name != "" {
		v, err := find(q.bucket)
		if err != nil {
			return nil, err
		}
		q.answer = p.decide(q, v, true)
	}
	if q.answer.Match != policy.Yes {
		return &api.Explanation{Reason: p.refusal(q, q.answer).Error()}, nil
	}
	reason, overwrite := q.answer.source()+" allows it", *q
	if overwrite.Action = policy.OverwriteObject; q.Action == policy.PutObject && p.decide(&overwrite, nil, false).Match == policy.No {
		reason += ", but an object that exists is replaced only where the bucket keeps the old revision for good"
	}
	return &api.Explanation{Allowed: true, Reason: reason}, nil
}

func (p *Permit) refusal(q *question, a answer) error {
	what := fmt.Sprintf("%s on %q", q.Action, strings.TrimSuffix(q.String(), "/"))
	for _, fact := range q.Facts {
		if fact.Key == policy.KeyPrefix && fact.Value != "" {
			what += fmt.Sprintf(" with the prefix %q", fact.Value)
		}
	}
	switch right := rightFor(q.Action); {
	case a.by == bySession && a.Statement == "":
		return wire.Errorf(wire.Denied, "the session's policy does not allow %s", what)
	case a.denies:
		return wire.Errorf(wire.Denied, "%s denies the key %q %s", a.source(), p.Key.Name, what)
	case p.Key.ID == api.Public:
		return wire.Errorf(wire.Denied, "the request has no key, and neither public access nor a policy allows %s", what)
	case q.bucket == nil:
		return wire.Errorf(wire.Denied, "this needs an administrator's key, or one that may create buckets, and %q is neither", p.Key.Name)
	case p.Key.RightsByBucket()(q.bucket.ID)&right != 0:
		return wire.Errorf(wire.Denied, "the key %q has the %s right only under %q in the bucket %q, which does not cover %s", p.Key.Name, right, prefixesWith(p.Key, q.bucket.ID, right), q.Bucket, what)
	default:
		return wire.Errorf(wire.Denied, "the key %q has no %s right in the bucket %q, and no policy allows %s: an administrator can grant it with `ringstore key allow`", p.Key.Name, right, q.Bucket, q.Action)
	}
}
