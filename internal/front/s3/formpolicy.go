package s3

import (
	"encoding/base64"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"
)

// formPolicy is what the signer of a form allows.
type formPolicy struct {
	ends        time.Time
	terms       []term
	least, most int64
}

// term asks that a field, named in its canonical form, is or begins with a value.
type term struct {
	field, value string
	begins       bool
}

// unbound are the fields that need no term.
var unbound = []string{"Policy", "Signature", "X-Amz-Signature", "Awsaccesskeyid"}

func parsePolicy(encoded string) (*formPolicy, error) {
	data, err := base64.StdEncoding.DecodeString(encoded)
	// A struct would take the names in any case.
	var members map[string]json.RawMessage
	var conditions []json.RawMessage
	p := &formPolicy{most: math.MaxInt64}
	if err != nil || json.Unmarshal(data, &members) != nil || json.Unmarshal(members["expiration"], &p.ends) != nil || json.Unmarshal(members["conditions"], &conditions) != nil {
		return nil, errBadPolicy.saying("A policy is JSON in base 64, with an expiration in ISO 8601 and a list of conditions.")
	}
	for _, condition := range conditions {
		if !p.add(condition) {
			return nil, errBadPolicy.saying("The condition %.80s is malformed.", condition)
		}
	}
	return p, nil
}

func (p *formPolicy) add(condition json.RawMessage) bool {
	var exact map[string]string
	if json.Unmarshal(condition, &exact) == nil {
		for field, value := range exact {
			p.terms = append(p.terms, term{field: http.CanonicalHeaderKey(field), value: value})
		}
		return len(exact) > 0
	}
	var list []json.RawMessage
	var operator, field, value string
	if json.Unmarshal(condition, &list) != nil || len(list) != 3 || json.Unmarshal(list[0], &operator) != nil {
		return false
	}
	if operator = strings.ToLower(operator); operator == "content-length-range" {
		least, hasLeast := parseOffset(strings.Trim(string(list[1]), `"`))
		most, hasMost := parseOffset(strings.Trim(string(list[2]), `"`))
		p.least, p.most = max(p.least, least), min(p.most, most)
		return hasLeast && hasMost
	}
	if json.Unmarshal(list[1], &field) != nil || json.Unmarshal(list[2], &value) != nil {
		return false
	}
	field, named := strings.CutPrefix(field, "$")
	p.terms = append(p.terms, term{field: http.CanonicalHeaderKey(field), value: value, begins: operator == "starts-with"})
	return named && (operator == "eq" || operator == "starts-with")
}

// check insists that the fields meet every term, and that each field has one.
func (p *formPolicy) check(fields http.Header, bucket string, now time.Time) error {
	if now.After(p.ends) {
		return errAccessDenied.saying("The policy has expired.")
	}
	fields.Set("Bucket", bucket)
	for _, t := range p.terms {
		values := fields[t.field]
		if len(values) == 0 {
			values = []string{""}
		} else if t.begins && t.field == "Content-Type" {
			// A browser takes the last of a list of types.
			values = strings.Split(strings.Join(values, ","), ",")
		}
		if slices.ContainsFunc(values, func(value string) bool { return value != t.value && (!t.begins || !strings.HasPrefix(value, t.value)) }) {
			return errAccessDenied.saying("The field %.64s does not meet the policy.", t.field)
		}
	}
	for field := range fields {
		free := slices.Contains(unbound, field) || strings.HasPrefix(field, "X-Ignore-") || strings.HasPrefix(field, checksumPrefix)
		if !free && !slices.ContainsFunc(p.terms, func(t term) bool { return t.field == field }) {
			return errAccessDenied.saying("The policy has no condition for the field %.64s.", field)
		}
	}
	return nil
}
