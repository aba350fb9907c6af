package s3

import (
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// elements splits a header that is a list, on one line or several. As in RFC 9110, a comma
// within quotes separates nothing, and an empty element does not count.
func elements(lines []string) (list []string) {
	for _, line := range lines {
		inQuotes := false
		for start, at := 0, 0; at <= len(line); at++ {
			switch {
			case at == len(line) || line[at] == ',' && !inQuotes:
				if element := strings.Trim(line[start:at], " \t"); element != "" {
					list = append(list, element)
				}
				start = at + 1
			case line[at] == '"':
				inQuotes = !inQuotes
			}
		}
	}
	return list
}

// dateLayouts are those of RFC 9110, RFC 5322 and ISO 8601, after any day of the week.
var dateLayouts = []string{
	"2 Jan 2006 15:04:05 -0700", "2 Jan 2006 15:04 -0700", "2-Jan-06 15:04:05 -0700", "2-Jan-2006 15:04:05 -0700", "2 Jan 06 15:04:05 -0700",
	time.ANSIC, time.RFC3339, stampLayout,
}

// zones are the names that RFC 5322 defines, and UTC. Package time would take any name
// that it does not know for UTC.
var zones = map[string]string{
	"GMT": "+0000", "UTC": "+0000", "UT": "+0000", "Z": "+0000",
	"EST": "-0500", "EDT": "-0400", "CST": "-0600", "CDT": "-0500", "MST": "-0700", "MDT": "-0600", "PST": "-0800", "PDT": "-0700",
}

// parseDate reads a header's date, in any spelling that leaves no doubt about the time.
func parseDate(text string) (time.Time, bool) {
	// Old browsers add "; length=N".
	text, _, _ = strings.Cut(text, ";")
	if day, rest, found := strings.Cut(text, ","); found && !strings.ContainsAny(day, "0123456789") {
		text = rest
	}
	text = strings.TrimSpace(text)
	if last := strings.LastIndexByte(text, ' ') + 1; zones[text[last:]] != "" {
		text = text[:last] + zones[text[last:]]
	}
	// Every signed request has the last layout.
	for _, layout := range slices.Backward(dateLayouts) {
		if at, err := time.Parse(layout, text); err == nil {
			return at, true
		}
	}
	return time.Time{}, false
}

// fromLatin1 puts the values that are not UTF-8 into that, from HTTP's older character set.
func fromLatin1(headers http.Header) (changed bool) {
	for _, values := range headers {
		for i, value := range values {
			if utf8.ValidString(value) {
				continue
			}
			var text []byte
			for _, c := range []byte(value) {
				text = utf8.AppendRune(text, rune(c))
			}
			values[i], changed = string(text), true
		}
	}
	return changed
}

func disagree(values []string) bool {
	return slices.ContainsFunc(values, func(value string) bool { return value != values[0] })
}

// checkSingle refuses two values for what takes one, since either could be the one that was meant.
func (r *request) checkSingle() error {
	for name, values := range r.in.Header {
		isList := strings.HasPrefix(name, metadataPrefix) || name == "X-Amz-Object-Attributes" || name == "X-Amz-Optional-Object-Attributes" || name == "X-Amz-User-Agent"
		if (isAmazons(name) && !isList || name == "Content-Md5") && disagree(values) {
			return errInvalidArgument.saying("The header %.64s has two values.", name)
		}
	}
	for name, values := range r.query {
		if disagree(values) && (slices.Contains(harmless, name) || slices.Contains(resources, name)) {
			return errInvalidArgument.saying("The parameter %s has two values.", name)
		}
	}
	return nil
}
