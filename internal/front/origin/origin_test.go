package origin

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"testing"
)

var proxies = Proxies{netip.MustParsePrefix("10.0.0.0/24")}

func TestOnlyAProxyIsBelieved(t *testing.T) {
	for _, c := range []struct {
		remote    string
		tls       bool
		forwarded []string
		scheme    string
		address   string
		secure    bool
	}{
		{"192.0.2.1:5", false, []string{"10.0.0.9"}, "https", "192.0.2.1", false},
		{"[::ffff:192.0.2.1]:5", true, nil, "http", "192.0.2.1", true},
		{"[fe80::1%eth0]:5", false, nil, "", "fe80::1", false},
		{"10.0.0.1:5", false, nil, "", "10.0.0.1", false},
		{"10.0.0.1:5", false, []string{"192.0.2.1"}, "HTTPS", "192.0.2.1", true},
		{"10.0.0.1:5", true, []string{"[2001:db8::1]:77"}, "https, http", "2001:db8::1", false},
		// A client has written the first of these itself.
		{"10.0.0.1:5", false, []string{"127.0.0.1, 192.0.2.1", "10.0.0.2"}, "", "192.0.2.1", false},
		{"10.0.0.1:5", false, []string{"127.0.0.1, unknown"}, "", "", false},
	} {
		r := &http.Request{RemoteAddr: c.remote, Header: http.Header{"X-Forwarded-For": c.forwarded, "X-Forwarded-Proto": {c.scheme}}}
		if c.tls {
			r.TLS = &tls.ConnectionState{}
		}
		if got := proxies.Caller(r); got.Address != c.address || got.Secure != c.secure {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func FuzzAClientCannotChooseItsAddress(f *testing.F) {
	f.Add("127.0.0.1, 10.0.0.2")
	f.Fuzz(func(t *testing.T, claimed string) {
		r := &http.Request{RemoteAddr: "10.0.0.1:5", Header: http.Header{"X-Forwarded-For": {claimed + ", 192.0.2.1"}}}
		if got := proxies.Caller(r).Address; got != "192.0.2.1" {
			t.Errorf("got %q", got)
		}
	})
}
