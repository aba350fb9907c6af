// Package origin says where an HTTP request comes from, for policies and the audit log.
//
// A forwarding header counts only as far as configured proxies have written it.
package origin

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
)

// Proxies are the networks whose forwarding headers are believed.
type Proxies []netip.Prefix

func (p Proxies) has(address netip.Addr) bool {
	return slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(address) })
}

// Caller describes the client. Its address is empty if a proxy has named none that can be read.
func (p Proxies) Caller(r *http.Request) api.Caller {
	address, caller := parse(r.RemoteAddr), api.Caller{Secure: r.TLS != nil}
	if p.has(address) {
		if schemes := listed(r, "X-Forwarded-Proto"); len(schemes) > 0 {
			caller.Secure = strings.EqualFold(schemes[len(schemes)-1], "https")
		}
		// Each proxy adds its own client at the end, and a client can write anything before that.
		for hops := listed(r, "X-Forwarded-For"); len(hops) > 0 && p.has(address); hops = hops[:len(hops)-1] {
			address = parse(hops[len(hops)-1])
		}
	}
	if address.IsValid() {
		caller.Address = address.String()
	}
	return caller
}

func listed(r *http.Request, header string) []string {
	return strings.FieldsFunc(strings.Join(r.Header[header], ","), func(c rune) bool { return c == ',' || c == ' ' || c == '\t' })
}

// parse takes an address with or without a port.
func parse(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(text) // the zero address is in no network
	}
	return address.Unmap().WithZone("")
}
