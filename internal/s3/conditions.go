package s3

import (
	"net/http"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/record"
)

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

func listsETag(header, etag string) bool {
	for listed := range strings.SplitSeq(header, ",") {
		if listed = strings.TrimSpace(listed); listed == "*" || unquoted(strings.TrimPrefix(listed, "W/")) == etag {
			return true
		}
	}
	return false
}

// checkRead checks the conditional headers with the prefix, in the order of RFC 9110.
func (r *request) checkRead(prefix string, v *record.Version) *fault {
	// modifiedSince is nil if the header is absent or malformed, and so to be ignored.
	modifiedSince := func(header string) *bool {
		if !r.has(prefix + header) {
			return nil
		}
		at, err := http.ParseTime(r.header(prefix + header))
		if err != nil {
			return nil
		}
		return new(time.Unix(0, v.Modified).Unix() > at.Unix())
	}
	if match := r.header(prefix + "If-Match"); match != "" {
		if !listsETag(match, v.ETag) {
			return errPreconditionFailed
		}
	} else if since := modifiedSince("If-Unmodified-Since"); since != nil && *since {
		return errPreconditionFailed
	}
	if none := r.header(prefix + "If-None-Match"); none != "" {
		if listsETag(none, v.ETag) {
			return errNotModified
		}
	} else if since := modifiedSince("If-Modified-Since"); since != nil && !*since {
		return errNotModified
	}
	return nil
}

// ifMatch is the condition that the present version has an ETag, or with * any.
func ifMatch(etag string) record.Condition {
	if etag == "" || etag == "*" {
		return record.Condition{Found: etag == "*"}
	}
	if bare := unquoted(etag); bare != "" {
		etag = bare
	}
	return record.Condition{Found: true, ETag: etag}
}

// condition is what the headers ask of a write, which the object's holders check as they make it.
func (r *request) condition() (record.Condition, error) {
	match, none := strings.Join(r.in.Header["If-Match"], ","), strings.Join(r.in.Header["If-None-Match"], ",")
	if r.has("If-Match") && unquoted(match) == "" || r.has("If-None-Match") && unquoted(none) == "" {
		return record.Condition{}, errInvalidArgument.saying("A write's condition cannot be empty.")
	}
	if strings.Contains(match+none, ",") || r.has("If-Unmodified-Since") || r.has("If-Modified-Since") {
		return record.Condition{}, errNotImplemented.saying("A write's condition is If-Match or If-None-Match, with one ETag or *.")
	}
	c := ifMatch(match)
	if c.Absent = none == "*"; !c.Absent {
		c.NotETag = unquoted(none)
	}
	if c.Absent && c.Found {
		return c, errPreconditionFailed
	}
	return c, nil
}
