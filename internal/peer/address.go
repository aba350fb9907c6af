package peer

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func splitAddress(hostPort string) (host string, port uint16, err error) {
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil || strings.ContainsAny(host, "/ ") {
		return "", 0, fmt.Errorf("%q is not HOST:PORT", hostPort)
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("%q has no port number from 0 to 65535", hostPort)
	}
	return host, uint16(number), nil
}

func ipAddress(ip netip.Addr, port uint16) (ma.Multiaddr, error) {
	return manet.FromNetAddr(net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, port)))
}

// dialAddress leaves a DNS name to be resolved at each dial.
func dialAddress(hostPort string) (ma.Multiaddr, error) {
	if hostPort == behindWord {
		return throughRelay, nil
	}
	host, port, err := splitAddress(hostPort)
	if err != nil {
		return nil, err
	}
	ip, notIP := netip.ParseAddr(host)
	if host == "" || port == 0 || ip.IsUnspecified() {
		return nil, fmt.Errorf("%q names no host and port to dial", hostPort)
	}
	if notIP != nil {
		return ma.NewMultiaddr(fmt.Sprintf("/dns/%s/tcp/%d", host, port))
	}
	return ipAddress(ip, port)
}

// listenIP resolves the host of a listening address, and prefers IPv4.
func listenIP(ctx context.Context, host string) (netip.Addr, error) {
	if host == "" {
		return netip.IPv4Unspecified(), nil
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	first := max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))
	return ips[first].Unmap(), nil
}

// expandUnspecified lists the interfaces' addresses in the family of bound that
// another machine might reach, and then the loopback ones.
func expandUnspecified(bound netip.AddrPort, interfaces []net.Addr) []string {
	var outer, loopback []string
	for _, address := range interfaces {
		prefix, err := netip.ParsePrefix(address.String())
		ip := prefix.Addr().Unmap()
		if err != nil || ip.Is4() != bound.Addr().Is4() || ip.IsLinkLocalUnicast() {
			continue
		}
		if hostPort := netip.AddrPortFrom(ip, bound.Port()).String(); ip.IsLoopback() {
			loopback = append(loopback, hostPort)
		} else {
			outer = append(outer, hostPort)
		}
	}
	return append(outer, loopback...)
}

// bind opens the listening socket and returns its addresses.
func (h *Host) bind() ([]string, error) {
	host, port, err := splitAddress(h.config.Listen)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(h.life, openTimeout)
	defer cancel()
	ip, err := listenIP(ctx, host)
	if err != nil {
		return nil, err
	}
	wanted, err := ipAddress(ip, port)
	if err != nil {
		return nil, err
	}
	// Unlike Listen, this keeps the system's error for errors.Is.
	if err := h.swarm.AddListenAddr(wanted); err != nil {
		return nil, err
	}
	h.bound = h.swarm.ListenAddresses()[0]
	socket, err := manet.ToNetAddr(h.bound)
	if err != nil {
		return nil, err
	}
	return Reachable(net.JoinHostPort(host, strconv.Itoa(socket.(*net.TCPAddr).Port)))
}

// Reachable is the Addresses of a host that listens at hostPort.
func Reachable(hostPort string) ([]string, error) {
	host, port, err := splitAddress(hostPort)
	if err != nil {
		return nil, err
	}
	ip, _ := netip.ParseAddr(cmp.Or(host, "0.0.0.0"))
	if !ip.IsUnspecified() {
		return []string{hostPort}, nil
	}
	interfaces, err := net.InterfaceAddrs()
	return expandUnspecified(netip.AddrPortFrom(ip, port), interfaces), err
}
