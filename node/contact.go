package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
)

// Free ports are sought below those that systems lend to outgoing connections,
// one of which could have the port when the node starts.
const (
	firstPort = 10000
	portCount = 22000
	portTries = 200
)

// The ports are taken in turn from a random one on, so that the nodes of one
// process, which listen only later, get different ones.
var (
	portStart = rand.Uint32N(portCount)
	portsSeen atomic.Uint32
)

// withPort replaces a port 0 by one that is free now.
func withPort(hostPort string) (string, error) {
	at, err := parseAddress("", hostPort)
	if err != nil || at.port != 0 {
		return hostPort, nil
	}
	// A name is resolved once, so that a silent DNS server is not asked for every port.
	ip, err := peer.ListenIP(context.Background(), at.host)
	if err != nil {
		return "", fmt.Errorf("find a free port for %s: %w", hostPort, err)
	}
	for range portTries {
		at.port = uint16(firstPort + (portStart+portsSeen.Add(1))%portCount)
		var listener net.Listener
		if listener, err = net.Listen("tcp", address{ip.String(), at.port}.String()); err == nil {
			return at.String(), listener.Close()
		}
	}
	return "", fmt.Errorf("find a free port for %s: %w", hostPort, err)
}

// contact is what the ring is told of a node that listens at the given addresses.
func (c Config) contact(listening []string, http string) ringstate.Contact {
	addresses := slices.Clone(c.Advertise)
	if listen, _ := parseAddress("listen", c.Listen); len(addresses) == 0 || !listen.wild() {
		for _, at := range listening {
			if !slices.Contains(addresses, at) {
				addresses = append(addresses, at)
			}
		}
	}
	if at, err := parseAddress("http", http); err == nil && at.wild() && len(addresses) > 0 {
		first, _ := parseAddress("listen", addresses[0])
		http = address{first.host, at.port}.String()
	}
	return ringstate.Contact{Addresses: c.nat().Listed(addresses), HTTP: http}
}

func (c Config) nat() peer.NAT {
	switch {
	case c.BehindNAT:
		return peer.BehindNAT
	case c.Relay:
		return peer.Relay
	}
	return peer.NoNAT
}
