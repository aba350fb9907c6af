package ringstate

import (
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const maxRoutingRules = 50

// Website serves a bucket's public objects as a static site, or with RedirectAll sends every request on.
type Website struct {
	// Index is added to a path that ends in a slash, and Error names the page for a failure.
	Index       string        `cbor:"1,keyasint,omitempty"`
	Error       string        `cbor:"2,keyasint,omitempty"`
	RedirectAll *Redirect     `cbor:"3,keyasint,omitempty"`
	Rules       []RoutingRule `cbor:"4,keyasint,omitempty"`
}

// RoutingRule redirects the names with a prefix: always, or if they would get a status.
type RoutingRule struct {
	Prefix   string   `cbor:"1,keyasint,omitempty"`
	IfStatus int      `cbor:"2,keyasint,omitempty"`
	Redirect Redirect `cbor:"3,keyasint"`
}

// Redirect says where to. What it leaves out is as in the request.
type Redirect struct {
	Protocol string `cbor:"1,keyasint,omitempty"`
	Host     string `cbor:"2,keyasint,omitempty"`
	// Key replaces the whole name, or else Prefix the rule's prefix.
	Key    *string `cbor:"3,keyasint,omitempty"`
	Prefix *string `cbor:"4,keyasint,omitempty"`
	// Status is by default 301.
	Status int `cbor:"5,keyasint,omitempty"`
}

func (w *Website) validate() error {
	switch {
	case w == nil:
		return nil
	case w.RedirectAll != nil && (w.RedirectAll.Host == "" || w.Index != "" || w.Error != "" || len(w.Rules) > 0):
		return wire.Errorf(wire.Invalid, "a site that redirects all requests names a host, and has no documents or rules")
	case w.RedirectAll != nil:
		return w.RedirectAll.validate()
	case w.Index == "" || strings.Contains(w.Index, "/"):
		return wire.Errorf(wire.Invalid, "a site needs an index document, such as index.html, with no slash in its name")
	case len(w.Rules) > maxRoutingRules:
		return wire.Errorf(wire.Invalid, "a site has at most %d routing rules", maxRoutingRules)
	}
	for _, rule := range w.Rules {
		if rule.IfStatus != 0 && (rule.IfStatus < 400 || rule.IfStatus > 599) {
			return wire.Errorf(wire.Invalid, "the error code in a routing rule is from 400 to 599")
		}
		if err := rule.Redirect.validate(); err != nil {
			return err
		}
	}
	return nil
}

func (r *Redirect) validate() error {
	switch {
	case *r == Redirect{}:
		return wire.Errorf(wire.Invalid, "a redirect must say where to")
	case r.Protocol != "" && r.Protocol != "http" && r.Protocol != "https":
		return wire.Errorf(wire.Invalid, "a redirect's protocol is http or https")
	case strings.Contains(r.Host, "://") || strings.ContainsFunc(r.Host, func(c rune) bool { return c <= ' ' || c > '~' }):
		return wire.Errorf(wire.Invalid, "a redirect's host is a name such as www.example.com, with no protocol")
	case r.Key != nil && r.Prefix != nil:
		return wire.Errorf(wire.Invalid, "a redirect replaces the key or its prefix, and not both")
	case r.Status != 0 && (r.Status < 301 || r.Status > 308 || r.Status >= 304 && r.Status <= 306):
		return wire.Errorf(wire.Invalid, "a redirect's code is 301, 302, 303, 307 or 308")
	}
	return nil
}
