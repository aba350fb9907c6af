package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	resourcePrefix  = "arn:aws:s3:::"
	principalPrefix = "arn:aws:iam::"
)

// Parse reads the policy of a bucket, or with no bucket that of a key or a session. Its error
// gives the line and column of the fault.
func Parse(text, bucket string) (*Policy, error) {
	if len(text) > MaxBytes || !utf8.ValidString(text) {
		return nil, wire.Errorf(wire.Invalid, "a policy is at most %d bytes of UTF-8", MaxBytes)
	}
	// Editors on Windows begin a file with a byte order mark.
	document, err := readDocument(strings.TrimPrefix(text, "\ufeff"))
	if err != nil {
		return nil, err
	}
	if err := checkMembers(document, "a policy", "Version", "Id", "Statement"); err != nil {
		return nil, err
	}
	if v := document.member("Version"); v != nil && v.text != "2012-10-17" && v.text != "2008-10-17" {
		return nil, v.faultf(`Version is "2012-10-17"`)
	}
	listed := document.member("Statement")
	if listed == nil || len(listed.list()) == 0 {
		return nil, cmp.Or(listed, document).faultf("a policy has a Statement")
	}
	p := &Policy{Text: text, statements: make([]statement, len(listed.list()))}
	for i, v := range listed.list() {
		if err := p.statements[i].read(v, i+1, bucket); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func checkMembers(v *value, what string, names ...string) error {
	if v.kind != '{' {
		return v.faultf("%s is an object in braces", what)
	}
	for _, member := range v.inner {
		if !slices.Contains(names, member.name) {
			return member.faultf("%s has no %.64q: it takes %s", what, member.name, strings.Join(names, ", "))
		}
	}
	return nil
}

// either finds a member such as Action, or its opposite NotAction.
func either(v *value, name string) (found *value, opposite bool, err error) {
	plain, negated := v.member(name), v.member("Not"+name)
	if (plain == nil) == (negated == nil) {
		return nil, false, v.faultf("a statement has one of %s and Not%[1]s", name)
	}
	return cmp.Or(plain, negated), plain == nil, nil
}

func (s *statement) read(v *value, number int, bucket string) error {
	err := checkMembers(v, "a statement", "Sid", "Effect", "Principal", "NotPrincipal", "Action", "NotAction", "Resource", "NotResource", "Condition")
	if err != nil {
		return err
	}
	s.label = fmt.Sprint("statement ", number)
	if sid := v.member("Sid"); sid != nil && sid.text != "" {
		s.label += fmt.Sprintf(" (%.64q)", sid.text)
	}
	effect := cmp.Or(v.member("Effect"), v)
	if s.denies = effect.text == "Deny"; !s.denies && effect.text != "Allow" {
		return effect.faultf(`a statement's Effect is "Allow" or "Deny"`)
	}
	return cmp.Or(s.readPrincipals(v, bucket), s.readActions(v), s.readResources(v, bucket), s.readConditions(v.member("Condition")))
}

func (s *statement) readPrincipals(v *value, bucket string) error {
	if bucket == "" {
		if given := cmp.Or(v.member("Principal"), v.member("NotPrincipal")); given != nil {
			return given.faultf("a key's policy has no %s, since it is about that key", given.name)
		}
		return nil
	}
	given, opposite, err := either(v, "Principal")
	switch s.notPrincipal = opposite; {
	case err != nil:
		return err
	case opposite && !s.denies:
		return given.faultf(`NotPrincipal goes with "Deny" only`)
	case given.text == everyone:
		s.principals = []string{everyone}
		return nil
	case given.kind != '{' || len(given.inner) == 0:
		return given.faultf(`%s is "*", or names keys as {"AWS": ["NAME"]}`, given.name)
	}
	for _, kind := range given.inner {
		err = cmp.Or(err, kind.each(func(text string) error {
			name, err := principalOf(text)
			s.principals = append(s.principals, name)
			return err
		}))
	}
	return cmp.Or(checkMembers(given, given.name, "AWS", "CanonicalUser"), err)
}

// principalOf finds a key's name or ID. An account's root stands for the key with the account's name.
func principalOf(text string) (string, error) {
	name, valid := text, !strings.HasPrefix(text, "arn:")
	if rest, is := strings.CutPrefix(text, principalPrefix); is {
		account, who, _ := strings.Cut(rest, ":")
		if name, valid = strings.CutPrefix(who, "user/"); who == "root" {
			name, valid = account, true
		}
	}
	if !valid || name == "" || text != everyone && strings.Contains(name, everyone) {
		return "", fmt.Errorf(`%.80q is no principal: write "*", a key's name, or %s:user/NAME`, text, principalPrefix)
	}
	return name, nil
}

func (s *statement) readActions(v *value) error {
	given, opposite, err := either(v, "Action")
	if err != nil {
		return err
	}
	err = given.each(func(text string) error {
		like, known := actionsLike(text)
		if s.actions = s.actions.And(like); !known {
			return fmt.Errorf("%.80q is not an action of S3, such as s3:GetObject or s3:*", text)
		}
		return nil
	})
	if s.denies != opposite {
		s.actions = s.actions.withWaysAround()
	}
	if opposite {
		s.actions = All.Without(s.actions)
	}
	return err
}

func (s *statement) readResources(v *value, bucket string) error {
	given, opposite, err := either(v, "Resource")
	if err != nil {
		return err
	}
	s.notResource = opposite
	return given.each(func(text string) error {
		path, valid := strings.CutPrefix(text, resourcePrefix)
		if path == "" || !valid && text != "*" {
			return fmt.Errorf("%.80q is no resource: write %sBUCKET or %[2]sBUCKET/KEY", text, resourcePrefix)
		}
		p, err := parsePattern(path, true)
		if s.resources = append(s.resources, p); err == nil && bucket != "" && !p.within(bucket, nil) {
			err = fmt.Errorf("%.80q is not in the bucket %q", text, bucket)
		}
		return err
	})
}

func (s *statement) readConditions(given *value) error {
	if given == nil {
		return nil
	}
	if given.kind != '{' {
		return given.faultf("Condition is an object in braces")
	}
	for _, block := range given.inner {
		o, known := parseOperator(block.name)
		if !known {
			return block.faultf("Ringstore does not know the operator %.64q", block.name)
		}
		if block.kind != '{' || len(block.inner) == 0 {
			return block.faultf("%s has condition keys and their values, in braces", block.name)
		}
		for _, keyed := range block.inner {
			c := condition{operator: o, specific: true}
			if c.key, c.awaits, known = lookUpKey(keyed.name); !known {
				return keyed.faultf("Ringstore does not know the condition key %.64q", keyed.name)
			}
			if err := keyed.each(c.add); err != nil {
				return err
			}
			s.conditions = append(s.conditions, c)
		}
	}
	return nil
}

func (c *condition) add(wanted string) error {
	if c.key == KeyEncryptionKey {
		wanted = NamedKeyOf(wanted)
	}
	t, err := c.compile(wanted)
	c.tests, c.specific = append(c.tests, t), c.specific && isSpecific(c.key, wanted)
	return err
}

// NamedKeyOf is the name of the encryption key that a client means by an ARN or an alias.
func NamedKeyOf(text string) string {
	if strings.HasPrefix(text, "arn:aws:kms:") {
		text = text[strings.LastIndexByte(text, ':')+1:]
	}
	return strings.TrimPrefix(strings.TrimPrefix(text, "key/"), "alias/")
}
