package s3

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const maxCORSRules = 100

func (r *request) putCORS() error {
	wanted, err := readXML[struct {
		XMLName xml.Name `xml:"CORSConfiguration"`
		Rules   []struct {
			ID      string
			Origins []string `xml:"AllowedOrigin"`
			Methods []string `xml:"AllowedMethod"`
			Headers []string `xml:"AllowedHeader"`
			Expose  []string `xml:"ExposeHeader"`
			MaxAge  *int     `xml:"MaxAgeSeconds"`
		} `xml:"CORSRule"`
	}](r, maxListBytes)
	if err != nil {
		return err
	}
	if len(wanted.Rules) == 0 || len(wanted.Rules) > maxCORSRules {
		return errMalformedXML.saying("A bucket has 1 to %d CORS rules.", maxCORSRules)
	}
	var settings ringstate.Settings
	for _, rule := range wanted.Rules {
		switch {
		case len(rule.Origins) == 0 || len(rule.Methods) == 0:
			return errMalformedXML.saying("A CORS rule has an origin and a method.")
		case slices.ContainsFunc(rule.Methods, func(m string) bool { return !slices.Contains([]string{get, head, put, post, remove}, m) }):
			return errInvalidRequest.saying("CORS allows only GET, HEAD, PUT, POST and DELETE.")
		case slices.ContainsFunc(slices.Concat(rule.Origins, rule.Headers), func(pattern string) bool { return strings.Count(pattern, "*") > 1 }):
			return errInvalidRequest.saying("An origin or header has one wildcard at most.")
		case slices.ContainsFunc(rule.Expose, func(name string) bool { return !httpguts.ValidHeaderFieldName(name) }):
			return errInvalidRequest.saying("ExposeHeader is the name of a header.")
		}
		settings.CORS = append(settings.CORS, ringstate.CORSRule(rule))
	}
	return r.configure(ringstate.SetCORS, settings, http.StatusOK)
}

func (r *request) getCORS() error {
	if len(r.bucket.Settings.CORS) == 0 {
		return absent("NoSuchCORSConfiguration")
	}
	doc := newDocument("CORSConfiguration")
	for _, rule := range r.bucket.Settings.CORS {
		doc.open("CORSRule").optional("ID", rule.ID).texts("AllowedOrigin", rule.Origins).texts("AllowedMethod", rule.Methods)
		if doc.texts("AllowedHeader", rule.Headers).texts("ExposeHeader", rule.Expose); rule.MaxAge != nil {
			doc.number("MaxAgeSeconds", int64(*rule.MaxAge))
		}
		doc.close()
	}
	return r.reply(doc)
}

func fits(pattern, text string) bool {
	before, after, wild := strings.Cut(strings.ToLower(pattern), "*")
	rest, begins := strings.CutPrefix(strings.ToLower(text), before)
	return begins && (rest == "" && after == "" || wild && strings.HasSuffix(rest, after))
}

func anyFits(patterns []string, text string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return fits(pattern, text) })
}

// allowOrigin adds the headers of the first rule that fits the request, if one does.
func (r *request) allowOrigin() bool {
	b, err := r.Catalog.State().NamedBucket(r.at.Bucket)
	if err != nil || len(b.Settings.CORS) == 0 {
		return false
	}
	r.set("Vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method")
	origin, method := r.header("Origin"), cmp.Or(r.header("Access-Control-Request-Method"), r.in.Method)
	headers := elements(r.in.Header["Access-Control-Request-Headers"])
	for _, rule := range b.Settings.CORS {
		barred := slices.ContainsFunc(headers, func(name string) bool { return !anyFits(rule.Headers, name) })
		if origin == "" || barred || !anyFits(rule.Origins, origin) || !slices.Contains(rule.Methods, method) {
			continue
		}
		if slices.Contains(rule.Origins, "*") {
			origin = "*"
		} else {
			r.set("Access-Control-Allow-Credentials", "true")
		}
		r.set("Access-Control-Allow-Origin", origin)
		r.set("Access-Control-Allow-Methods", strings.Join(rule.Methods, ", "))
		r.set("Access-Control-Allow-Headers", strings.Join(headers, ", "))
		r.set("Access-Control-Expose-Headers", strings.Join(rule.Expose, ", "))
		if rule.MaxAge != nil {
			r.set("Access-Control-Max-Age", strconv.Itoa(*rule.MaxAge))
		}
		return true
	}
	return false
}

func (r *request) preflight() error {
	if r.header("Origin") == "" || r.header("Access-Control-Request-Method") == "" {
		return &fault{400, "BadRequest", "A preflight has an Origin and an Access-Control-Request-Method."}
	}
	if !r.allowOrigin() {
		return &fault{403, "AccessForbidden", "No CORS rule of the bucket allows this request."}
	}
	return r.empty(http.StatusOK)
}
