package peer

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// ListenIP is the address to bind for the host of a listening address, which may be a name.
func ListenIP(ctx context.Context, host string) (netip.Addr, error) {
	if ip, err := netip.ParseAddr(cmp.Or(host, "0.0.0.0")); err == nil {
		return ip.Unmap(), nil
	}
	ips, err := systemResolver.resolve(ctx, host)
	if err != nil {
		return netip.Addr{}, err
	}
	own, _ := interfaceIPs() // without them, the first address will do
	return bestToBind(ips, own), nil
}

// bestToBind prefers an address of this machine that others might reach, and then IPv4.
func bestToBind(ips, own []netip.Addr) netip.Addr {
	outer := slices.DeleteFunc(slices.Clone(ips), func(ip netip.Addr) bool { return !ip.IsGlobalUnicast() || !slices.Contains(own, ip) })
	if len(outer) > 0 {
		ips = outer
	}
	return ips[max(0, slices.IndexFunc(ips, netip.Addr.Is4))]
}

func interfaceIPs() (ips []netip.Addr, err error) {
	addresses, err := net.InterfaceAddrs()
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			ips = append(ips, prefix.Addr().Unmap())
		}
	}
	return ips, err
}

// expandUnspecified lists the interfaces' addresses that another machine might reach, and
// then the loopback ones, each with IPv4 first. Only [::] stands for IPv6 too.
func expandUnspecified(bound netip.AddrPort, own []netip.Addr) (hostPorts []string) {
	for _, loopback := range []bool{false, true} {
		for _, v4 := range []bool{true, false} {
			for _, ip := range own {
				if ip.IsLoopback() == loopback && ip.Is4() == v4 && (v4 || bound.Addr().Is6()) && !ip.IsLinkLocalUnicast() {
					hostPorts = append(hostPorts, netip.AddrPortFrom(ip, bound.Port()).String())
				}
			}
		}
	}
	return hostPorts
}

// Reachable is the Addresses of a host that listens at hostPort.
func Reachable(hostPort string) ([]string, error) {
	host, port, err := splitAddress(hostPort)
	if err != nil {
		return nil, err
	}
	ip, _ := netip.ParseAddr(cmp.Or(host, "0.0.0.0"))
	if ip = ip.Unmap(); !ip.IsUnspecified() {
		return []string{hostPort}, nil
	}
	own, err := interfaceIPs()
	return expandUnspecified(netip.AddrPortFrom(ip, port), own), err
}

// bind opens the listening sockets and returns their addresses.
func (h *Host) bind() ([]string, error) {
	host, port, err := splitAddress(h.config.Listen)
	if err != nil {
		return nil, err
	}
	ip, err := ListenIP(h.life, host)
	if err != nil {
		return nil, err
	}
	if ip == netip.IPv6Unspecified() {
		port, err = h.bindBothFamilies(port)
	} else {
		port, err = h.bindOne(ip, port)
	}
	if err != nil {
		return nil, err
	}
	return Reachable(net.JoinHostPort(host, strconv.Itoa(int(port))))
}

// bindBothFamilies takes two sockets, since libp2p's IPv6 ones refuse IPv4.
func (h *Host) bindBothFamilies(port uint16) (uint16, error) {
	port, err := h.bindOne(netip.IPv4Unspecified(), port)
	if err != nil {
		return 0, err
	}
	// A system without IPv6 has no such address to tell others either.
	if _, err := h.bindOne(netip.IPv6Unspecified(), port); err != nil && !errors.Is(err, syscall.EAFNOSUPPORT) && !errors.Is(err, syscall.EADDRNOTAVAIL) {
		return 0, err
	}
	return port, nil
}

// bindOne returns the port as bound.
func (h *Host) bindOne(ip netip.Addr, port uint16) (uint16, error) {
	wanted, err := ipAddress(ip, port)
	if err != nil {
		return 0, err
	}
	// Unlike Listen, this keeps the system's error for errors.Is.
	if err := h.swarm.AddListenAddr(wanted); err != nil {
		return 0, err
	}
	added := slices.DeleteFunc(h.swarm.ListenAddresses(), func(a ma.Multiaddr) bool { return ma.Contains(h.bound, a) })[0]
	h.bound = append(h.bound, added)
	socket, err := manet.ToNetAddr(added)
	if err != nil {
		return 0, err
	}
	return socket.(*net.TCPAddr).AddrPort().Port(), nil
}

// BoundIP is the address at which a node's host listens, or the IPv4 one of two.
func (h *Host) BoundIP() netip.Addr { return ipOf(h.bound[0]) }
