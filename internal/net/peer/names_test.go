package peer

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

func ips(texts ...string) (parsed []netip.Addr) {
	for _, text := range texts {
		parsed = append(parsed, netip.MustParseAddr(text))
	}
	return parsed
}

// mockDNS gives each answer once, and is silent when it has none.
type mockDNS struct {
	answers chan []netip.Addr
	asked   atomic.Int32
}

func (r *testRing) guestWithDNS() (*Host, *mockDNS) {
	guest, dns := r.guest(accessKey, nil), &mockDNS{answers: make(chan []netip.Addr, 1)}
	guest.names.resolver = func(ctx context.Context, _, _ string) ([]netip.Addr, error) {
		dns.asked.Add(1)
		select {
		case answer := <-dns.answers:
			if answer == nil {
				return nil, &net.DNSError{IsNotFound: true}
			}
			return answer, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return guest, dns
}

func named(h *Host) string { return strings.Replace(h.Addresses()[0], "127.0.0.1", "nas.test", 1) }

func TestSilentDNSHoldsUpNoIPAddress(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	guest, dns := r.guestWithDNS()
	guest.SetAddresses(server.id(), []string{named(server), server.Addresses()[0]})
	must(t, ping(guest, server))
	if !guest.ReachesAt(server.id(), server.Addresses()[0]) || guest.ReachesAt(server.id(), named(server)) {
		t.Error("the connection is not at the IP address alone")
	}
	if asked := dns.asked.Load(); asked > 1 {
		t.Errorf("DNS was asked %d times", asked)
	}
}

func TestALateAnswerServesLaterDialsAndOutlastsDNS(t *testing.T) {
	t.Parallel()
	r := newRing(t)
	server := r.node(echo)
	guest, dns := r.guestWithDNS()
	guest.SetAddresses(server.id(), []string{named(server)})
	wantError(t, ping(guest, server), wire.ErrNotSent, named(server)+": no answer from DNS")

	// Nothing listens at the first of them.
	dns.answers <- ips("127.0.77.9", "::ffff:127.0.0.1")
	waitFor(t, "the answer", func() bool { return ping(guest, server) == nil })
	guest.Disconnect(server.id())
	waitFor(t, "the disconnection", func() bool { return !guest.ReachesAt(server.id(), named(server)) })
	guest.SetAddresses(server.id(), []string{named(server)})
	must(t, ping(guest, server))
	if !guest.ReachesAt(server.id(), named(server)) {
		t.Error("the connection is not at the name")
	}
}

func TestAnUnknownNameIsPutDownToDNS(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	guest, dns := r.guestWithDNS()
	dns.answers <- nil
	guest.SetAddresses(server.id(), []string{named(server)})
	wantError(t, ping(guest, server), wire.ErrNotSent, named(server)+": no such host in DNS")
}

func TestANameIsBoundWhereOthersCanReachIt(t *testing.T) {
	own := ips("127.0.0.1", "192.0.2.7", "2001:db8::7", "fe80::1")
	for want, found := range map[string][]netip.Addr{
		"192.0.2.7":   ips("127.0.1.1", "2001:db8::7", "192.0.2.7"),
		"2001:db8::7": ips("127.0.1.1", "2001:db8::7"),
		"127.0.1.1":   ips("fe80::1", "127.0.1.1", "198.51.100.1"),
		"127.0.0.1":   ips("::1", "127.0.0.1"),
	} {
		if got := bestToBind(found, own); got.String() != want {
			t.Errorf("of %v, %v is bound, want %s", found, got, want)
		}
	}
}
