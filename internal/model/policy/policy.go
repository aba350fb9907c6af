// Package policy reads access policies in Amazon's JSON, and says what they make of a request.
// It is pure, and does no I/O.
//
// A policy is understood whole or refused whole: no action, condition or variable is ever passed
// over. What a request does not know yet makes a statement match only Maybe, never No.
package policy

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"
)

// MaxBytes bounds a policy's text, as at Amazon.
const MaxBytes = 20 << 10

// Policy is a parsed policy. It never changes, and a nil one has no statements.
type Policy struct {
	// Text is the policy as it was written.
	Text       string
	statements []statement
}

type statement struct {
	// label names the statement for people.
	label   string
	denies  bool
	actions Actions
	// principals is nil in a key's policy, which is about that key.
	principals   []string
	notPrincipal bool
	resources    []pattern
	notResource  bool
	conditions   []condition
}

// Fact is one value of a condition key. The key's fixed part is in lower case.
type Fact struct {
	_          struct{} `cbor:",toarray"`
	Key, Value string
}

// Unknown is a set of things about a request that are not known yet.
type Unknown uint8

const (
	// UnknownName stands for any name in the bucket.
	UnknownName Unknown = 1 << iota
	// UnknownObject is the object as it is stored.
	UnknownObject
	// UnknownContent is what a write will say of its object: tags, lock, ACL and encryption.
	UnknownContent
	// UnknownCondition is only what a write will ask of the object that it replaces.
	UnknownCondition
)

// Request is what a policy is asked about.
type Request struct {
	Action Action
	// Name is empty for an action on the bucket.
	Bucket, Name string
	// KeyName and KeyID are empty for an anonymous request, and Address where it is not known.
	KeyName, KeyID string
	Address        string
	Secure         bool
	Now            time.Time
	Facts          []Fact
	Unknown        Unknown
	// IgnorePublic leaves out the statements that allow everyone.
	IgnorePublic bool
}

// Match is whether something applies to a request. The values are in order of certainty.
type Match uint8

// The degrees of a match.
const (
	No Match = iota
	Maybe
	Yes
)

// If is Yes or No.
func If(holds bool) Match {
	if holds {
		return Yes
	}
	return No
}

func (m Match) invertedIf(invert bool) Match {
	if invert {
		return Yes - m
	}
	return m
}

// Finding is the surest match among some statements, and the label of one that has it.
type Finding struct {
	Match
	Statement string
}

// Evaluate finds the statements that allow the request, and those that deny it.
func (p *Policy) Evaluate(r *Request) (allows, denies Finding) {
	if p == nil {
		return allows, denies
	}
	resource := r.Bucket
	if r.Name != "" {
		resource += "/" + r.Name
	}
	for i := range p.statements {
		s, found := &p.statements[i], &allows
		if s.denies {
			found = &denies
		}
		if found.Match == Yes || !s.actions.Has(r.Action) || r.IgnorePublic && s.public() {
			continue
		}
		if match := s.match(r, resource); match > found.Match {
			*found = Finding{match, s.label}
		}
	}
	return allows, denies
}

func (s *statement) match(r *Request, resource string) Match {
	if s.principals != nil && slices.ContainsFunc(s.principals, r.isBy) == s.notPrincipal {
		return No
	}
	match := No
	for _, p := range s.resources {
		if r.Unknown&UnknownName == 0 {
			match = max(match, If(p.matches(resource, r)))
		} else if p.reaches(r.Bucket+"/", r) {
			match = Maybe
		}
	}
	match = match.invertedIf(s.notResource)
	for i := 0; i < len(s.conditions) && match != No; i++ {
		match = min(match, s.conditions[i].match(r))
	}
	return match
}

const everyone = "*"

func (r *Request) isBy(principal string) bool {
	if principal == everyone || r.KeyID == "" {
		return principal == everyone
	}
	return principal == r.KeyName || principal == r.KeyID || len(principal) == 2*sha256.Size && principal == CanonicalID(r.KeyID)
}

// CanonicalID is the ID by which S3 names the holder of a key.
func CanonicalID(keyID string) string {
	sum := sha256.Sum256([]byte(keyID))
	return hex.EncodeToString(sum[:])
}

func (s *statement) public() bool {
	return !s.denies && slices.Contains(s.principals, everyone) && !slices.ContainsFunc(s.conditions, condition.narrows)
}

// Public reports whether the policy allows something to everyone, from anywhere.
func (p *Policy) Public() bool {
	return p != nil && slices.ContainsFunc(p.statements, func(s statement) bool { return s.public() })
}

// Concerns reports whether a key's policy may allow it to use the bucket.
func (p *Policy) Concerns(bucket, keyName, keyID string) bool {
	r := &Request{KeyName: keyName, KeyID: keyID}
	return p != nil && slices.ContainsFunc(p.statements, func(s statement) bool {
		return !s.denies && s.actions.Without(Of(ListAllMyBuckets, CreateBucket)) != Actions{} &&
			(s.notResource || slices.ContainsFunc(s.resources, func(p pattern) bool { return p.within(bucket, r) }))
	})
}

// Folders lists how the names begin, in a bucket, that a key's policy allows it something with.
func (p *Policy) Folders(bucket, keyName, keyID string) (folders []string) {
	r := &Request{KeyName: keyName, KeyID: keyID}
	for _, s := range cmp.Or(p, &Policy{}).statements {
		for _, resource := range s.resources {
			if name, within := strings.CutPrefix(resource.start(r), bucket+"/"); within && !s.denies && !s.notResource {
				folders = append(folders, name)
			}
		}
	}
	return folders
}
