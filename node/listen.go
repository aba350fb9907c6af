package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"

	"github.com/ringstore/ringstore/internal/net/peer"
)

// listenTCP takes for a name the same address as the port for nodes does.
func listenTCP(ctx context.Context, hostPort string) (net.Listener, error) {
	at, err := parseAddress("address", hostPort)
	if err != nil {
		return nil, err
	}
	ip, err := peer.ListenIP(ctx, at.host)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", netip.AddrPortFrom(ip, at.port).String())
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%w; stop the program that has the port, or choose another", syscall.EADDRINUSE)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return nil, fmt.Errorf("%w; this machine has no address %s: give one that it has, or 0.0.0.0", syscall.EADDRNOTAVAIL, ip)
	}
	return listener, err
}

// isName reports whether the host is a name by which other machines might seek this one.
func (a address) isName() bool {
	_, notIP := netip.ParseAddr(a.host)
	return notIP != nil && a.host != "" && !strings.HasSuffix("."+strings.TrimSuffix(strings.ToLower(a.host), "."), ".localhost")
}

// hiddenAt reports whether a port is bound where other machines cannot reach it, though its
// address suggests that they can. Debian gives a machine's own name the address 127.0.1.1.
func (a address) hiddenAt(bound netip.Addr) bool { return a.isName() && bound.IsLoopback() }

// AddressWarnings resolves the names in Listen and HTTP. It describes each that has no
// address, or one that other machines cannot reach.
func (c Config) AddressWarnings(ctx context.Context) (warnings []string) {
	for _, setting := range []struct{ key, hostPort string }{{"listen", c.Listen}, {"http", c.HTTP}} {
		at, err := parseAddress(setting.key, setting.hostPort)
		if err != nil || !at.isName() {
			continue
		}
		if ip, err := peer.ListenIP(ctx, at.host); err != nil {
			warnings = append(warnings, fmt.Sprintf("%s is %s, and the node cannot start until that name resolves: %v", setting.key, at, err))
		} else if at.hiddenAt(ip) {
			warnings = append(warnings, hiddenWarning(setting.key, at, ip))
		}
	}
	return warnings
}

func hiddenWarning(key string, at address, bound netip.Addr) string {
	remedy := fmt.Sprintf("set %s to %s", key, address{"0.0.0.0", at.port})
	if key == "listen" {
		remedy += fmt.Sprintf(" and advertise to [%s]", at)
	}
	return fmt.Sprintf("%s resolves to %s on this machine, so no other machine can reach %s: in %s, %s", at.host, bound, at, settingsFile, remedy)
}

// noteHidden warns if a setting's name is bound on loopback, and returns that address.
func (n *Node) noteHidden(key, hostPort string, bound netip.Addr) string {
	at, _ := parseAddress(key, hostPort)
	if !at.hiddenAt(bound) {
		return ""
	}
	n.log.Warn(hiddenWarning(key, at, bound))
	return bound.String()
}
