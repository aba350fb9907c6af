package access

import (
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// ground is what a decision rests on.
type ground string

const (
	byAdmin        ground = "being an administrator's key"
	byRights       ground = "one of the key's rights"
	bySession      ground = "the session's policy"
	byKeyPolicy    ground = "the key's policy"
	byBucketPolicy ground = "the bucket's policy"
	byPublic       ground = "the bucket's public access"
	byBucketACL    ground = "the bucket's ACL"
	byObjectACL    ground = "the object's ACL"
)

// answer is whether an action is allowed. If it is not, denies says whether a statement forbids it.
type answer struct {
	policy.Finding
	by     ground
	denies bool
}

func (a answer) source() string {
	if a.Statement != "" {
		return fmt.Sprintf("%s of %s", a.Statement, a.by)
	}
	return string(a.by)
}

// decide is the one decision. An action is allowed if something allows it, no statement denies it,
// and the session's policy, if there is one, allows it too. With known set, v is the object.
func (p *Permit) decide(q *question, v *record.Version, known bool) answer {
	if p.Key.Admin && p.sessionPolicy == nil {
		return answer{Finding: policy.Finding{Match: policy.Yes}, by: byAdmin}
	}
	r := p.request(q, v, known)
	allowed, denied := p.standing(q, r, v), answer{}
	for _, source := range [...]struct {
		*policy.Policy
		by ground
	}{{p.keyPolicy, byKeyPolicy}, {q.policy, byBucketPolicy}, {p.sessionPolicy, bySession}} {
		r.IgnorePublic = source.by == byBucketPolicy && q.bucket != nil && q.bucket.Settings.Blocks().IgnorePolicy
		allows, denies := source.Evaluate(r)
		if source.by != bySession && allows.Match > allowed.Match {
			allowed = answer{Finding: allows, by: source.by}
		}
		if lacking := policy.Yes - allows.Match; source.by == bySession && source.Policy != nil && lacking > denies.Match {
			denies = policy.Finding{Match: lacking}
		}
		if denies.Match > denied.Match {
			denied = answer{Finding: denies, by: source.by, denies: true}
		}
	}
	if denied.Match == policy.No || allowed.Match == policy.No && denied.Match == policy.Maybe {
		return allowed
	}
	denied.Match = policy.Yes - denied.Match
	return denied
}

func (p *Permit) request(q *question, v *record.Version, known bool) *policy.Request {
	r := &policy.Request{Action: q.Action, Bucket: q.Bucket, Name: q.Name, Address: p.caller.Address, Secure: p.caller.Secure, Now: p.now, Facts: q.Facts, Unknown: q.Unknown}
	if p.Key != publicKey {
		r.KeyName, r.KeyID = p.Key.Name, p.Key.ID
	}
	// An upload under way has no tags, and no ACL that counts.
	if !known && q.Action.OnObject() && q.Action != policy.AbortMultipartUpload && q.Action != policy.ListMultipartUploadParts {
		r.Unknown |= policy.UnknownObject
	}
	if v != nil {
		r.Facts = slices.Clip(r.Facts)
		for _, tag := range v.Tags {
			r.Facts = append(r.Facts, policy.Fact{Key: policy.KeyExistingTag + tag.Key, Value: tag.Value})
		}
	}
	return r
}

// mends reports whether a bucket's administrator is seeing to its policy, which that cannot forbid.
func (p *Permit) mends(q *question) bool {
	return policy.Of(policy.GetBucketPolicy, policy.PutBucketPolicy, policy.DeleteBucketPolicy).Has(q.Action) && p.Key.Rights(q.bucket.ID)&ringstate.Admin != 0
}

// standing is what allows the action, apart from policies.
func (p *Permit) standing(q *question, r *policy.Request, v *record.Version) answer {
	found := func(match policy.Match, by ground) answer {
		return answer{Finding: policy.Finding{Match: match}, by: by}
	}
	switch {
	case p.Key.Admin:
		return found(policy.Yes, byAdmin)
	case q.bucket == nil:
		return found(policy.If(p.Key.Creator || q.Action == policy.ListAllMyBuckets && p.Key != publicKey), byRights)
	}
	best := found(granted(p.Key, q.bucket, r), byRights)
	if best.Match == policy.Yes {
		return best
	}
	for _, other := range [...]answer{
		found(publicMatch(q.bucket, r, v), byPublic), found(bucketACLMatch(q.bucket, r), byBucketACL), found(objectACLMatch(p.State, q.bucket, r, v), byObjectACL),
	} {
		if other.Match > best.Match {
			best = other
		}
	}
	return best
}
