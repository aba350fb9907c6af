package peer

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/ringstore/ringstore/ring"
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

// CheckAddress reports why an entry in a node's list of addresses is of no use.
func CheckAddress(hostPort string) error {
	if hostPort == relayWord {
		return nil
	}
	_, err := dialAddress(hostPort)
	return err
}

// ipOf is invalid for an address that does not begin with an IP address.
func ipOf(address ma.Multiaddr) netip.Addr {
	raw, _ := manet.ToIP(address)
	ip, _ := netip.AddrFromSlice(raw)
	return ip.Unmap()
}

// ReachesAt reports whether the host has dialled a node at an address, and is connected there.
func (h *Host) ReachesAt(node ring.NodeID, hostPort string) bool {
	id, badID := libpeer.Decode(string(node))
	address, badAddress := dialAddress(hostPort)
	if badID != nil || badAddress != nil {
		return false
	}
	return slices.ContainsFunc(h.swarm.ConnsToPeer(id), func(conn network.Conn) bool {
		far := conn.RemoteMultiaddr()
		switch {
		case isRelayed(conn):
			return hostPort == behindWord
		case h.names.CanDial(address):
			return portOf(far) == portOf(address) && slices.Contains(h.names.lastAnswer(address[0].Value()), ipOf(far))
		}
		return far.Equal(address)
	})
}

// listed is where the host tells other members that it is.
func (h *Host) listed() []string {
	return h.config.NAT.Listed(slices.Concat(h.config.Advertise, h.addresses))
}

// hasMoved reports whether the ring lists the host where it is not. A node on all
// interfaces keeps its loopback address wherever it goes, so one match proves nothing.
func (h *Host) hasMoved(inRing []string) bool { return !includes(h.listed(), inRing) }

// Confirms reports whether a member said, in its latest hello, that it has all these addresses.
func (h *Host) Confirms(node ring.NodeID, hostPorts []string) bool {
	h.mu.RLock()
	r := h.remotes[node]
	h.mu.RUnlock()
	if r == nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return includes(r.told, hostPorts)
}

func includes(all, some []string) bool {
	return len(some) > 0 && !slices.ContainsFunc(some, func(hostPort string) bool { return !slices.Contains(all, hostPort) })
}
