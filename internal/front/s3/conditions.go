package s3

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const copySourcePrefix = "X-Amz-Copy-Source-"

var errConditionRace = &fault{409, "ConditionalRequestConflict", "The object changed while the request was under way: send it again."}

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

// entityTag is an element of If-Match or If-None-Match. Clients write one with or without
// its quotes, and so too the * that stands for any.
type entityTag struct {
	value string
	weak  bool
}

func parseETags(lines []string) (tags []entityTag) {
	for _, element := range elements(lines) {
		value, weak := strings.CutPrefix(element, "W/")
		tags = append(tags, entityTag{unquoted(value), weak})
	}
	return tags
}

func (t entityTag) matches(etag string) bool { return t.value == "*" || t.value == etag }

// preconditions are a request's conditional headers. A date is nil if it is absent or malformed.
type preconditions struct {
	match, noneMatch               []entityTag
	unmodifiedSince, modifiedSince *time.Time
}

func (r *request) preconditions(prefix string) preconditions {
	date := func(name string) *time.Time {
		if lines := r.in.Header[prefix+name]; len(lines) > 0 && !disagree(lines) {
			if at, ok := parseDate(lines[0]); ok {
				return &at
			}
		}
		return nil
	}
	return preconditions{
		match: parseETags(r.in.Header[prefix+"If-Match"]), unmodifiedSince: date("If-Unmodified-Since"),
		noneMatch: parseETags(r.in.Header[prefix+"If-None-Match"]), modifiedSince: date("If-Modified-Since"),
	}
}

// modifiedAt is a version's time as Last-Modified gives it.
func modifiedAt(v *record.Version) time.Time { return time.Unix(0, v.Modified).Truncate(time.Second) }

// check follows the order of RFC 9110, and gives the outcome for a read.
func (p preconditions) check(v *record.Version) *fault {
	switch {
	case p.match != nil && !slices.ContainsFunc(p.match, func(t entityTag) bool { return !t.weak && t.matches(v.ETag) }),
		p.match == nil && p.unmodifiedSince != nil && modifiedAt(v).After(*p.unmodifiedSince):
		return errPreconditionFailed
	case slices.ContainsFunc(p.noneMatch, func(t entityTag) bool { return t.matches(v.ETag) }),
		p.noneMatch == nil && p.modifiedSince != nil && !modifiedAt(v).After(*p.modifiedSince):
		return errNotModified
	}
	return nil
}

// checkRead checks a read's conditions, and gives a 304 the headers that a cache needs.
func (r *request) checkRead(v *record.Version) error {
	unmet := r.preconditions("").check(v)
	if unmet == nil {
		return nil
	}
	if unmet == errNotModified {
		r.setValidators(v)
		r.setStored(v, "Cache-Control", "Expires")
	}
	return unmet
}

// rangeApplies is false if a range would be spliced onto another version, which the client has.
func (r *request) rangeApplies(v *record.Version) bool {
	held := r.header("If-Range")
	if held == "" || unquoted(held) == v.ETag {
		return true
	}
	at, isDate := parseDate(held)
	return isDate && at.Equal(modifiedAt(v))
}

// guards are the preconditions of a write. Unlike a read, it is not made without one that cannot be read.
func (r *request) guards(prefix string) (preconditions, error) {
	p := r.preconditions(prefix)
	if prefix == "" {
		// RFC 9110 gives this one a meaning for reads alone.
		p.modifiedSince = nil
	} else if p.modifiedSince == nil && r.header(prefix+"If-Modified-Since") != "" {
		return p, errInvalidArgument.saying("%sIf-Modified-Since is not a date.", prefix)
	}
	if p.unmodifiedSince == nil && r.header(prefix+"If-Unmodified-Since") != "" {
		return p, errInvalidArgument.saying("%sIf-Unmodified-Since is not a date.", prefix)
	}
	return p, nil
}

// ifMatch is the condition that the present version has an ETag, or with * any.
func ifMatch(etag string) record.Condition {
	if etag == "" || etag == "*" {
		return record.Condition{Found: etag == "*"}
	}
	return record.Condition{Found: true, ETag: cmp.Or(unquoted(etag), etag)}
}

// condition is what the headers ask of a write, which the object's holders check as they make it.
func (r *request) condition() (c record.Condition, err error) {
	p, err := r.guards("")
	if err != nil {
		return c, err
	}
	for name, tags := range map[string][]entityTag{"If-Match": p.match, "If-None-Match": p.noneMatch} {
		if r.has(name) && !slices.ContainsFunc(tags, func(t entityTag) bool { return t.value != "" }) {
			return c, errInvalidArgument.saying("A write's condition cannot be empty.")
		}
	}
	if len(p.match) > 1 || len(p.noneMatch) > 1 || p.match != nil && p.match[0].weak || p.match == nil && p.unmodifiedSince != nil {
		return r.narrow(p)
	}
	if p.match != nil {
		c = ifMatch(p.match[0].value)
	}
	if p.noneMatch != nil {
		if c.Absent = p.noneMatch[0].value == "*"; !c.Absent {
			c.NotETag = p.noneMatch[0].value
		}
	}
	if c.Absent && c.Found {
		return c, errPreconditionFailed
	}
	c.Revision, err = r.hexHeader(api.IfRevisionHeader)
	return c, err
}

// amendmentCondition is condition for a change to a version's tags or lock. A version that
// is named keeps its ETag and its time, so it is checked here once and for all.
func (r *request) amendmentCondition(revision uint64) (record.Condition, error) {
	if revision == 0 {
		return r.condition()
	}
	p, err := r.guards("")
	if err != nil || p.match == nil && p.noneMatch == nil && p.unmodifiedSince == nil {
		return record.Condition{}, err
	}
	v, err := r.peek(revision)
	if err == nil && p.check(v) != nil {
		err = errPreconditionFailed
	}
	return record.Condition{}, err
}

// narrow checks here what the holders cannot, and asks them that the object has not changed since.
func (r *request) narrow(p preconditions) (record.Condition, error) {
	v, err := r.peek(0)
	switch {
	case errors.Is(err, wire.NotFound) && p.match == nil:
		r.narrowed = true
		return record.Condition{Absent: true}, nil
	case err != nil:
		return record.Condition{}, err
	case p.check(v) != nil:
		return record.Condition{}, errPreconditionFailed
	}
	r.narrowed = true
	return record.Condition{Revision: v.Revision}, nil
}

// peek describes a version on behalf of a write, whose key need not have the right to read.
func (r *request) peek(revision uint64) (*record.Version, error) {
	writer := r.sender
	writer.Uploading = true
	return r.sessionOf(writer, session.Options{}).Stat(r.ctx, r.at, session.ReadOptions{Revision: revision})
}

// checkConditionsApply refuses a write with a condition that it would pass over.
func (r *request) checkConditionsApply() error {
	if r.in.Method == get || r.in.Method == head || r.op.kind == bucketless {
		return nil
	}
	for name := range r.in.Header {
		switch {
		case strings.HasPrefix(name, copySourcePrefix) && !r.has("X-Amz-Copy-Source"):
			return errInvalidRequest.saying("%.64s needs x-amz-copy-source.", name)
		case r.at.Name == "" && (name == "If-Match" || name == "If-None-Match" || name == "If-Unmodified-Since"):
			return errNotImplemented.saying("%s applies to one object, not to a bucket or a batch.", name)
		}
	}
	return nil
}
