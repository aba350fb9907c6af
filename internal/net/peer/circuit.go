package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/host"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"
)

// relayHeadStart is how long a relay has to answer before the next is asked too.
const relayHeadStart = 100 * time.Millisecond

// circuits is the transport that reaches nodes through relays. A host has none
// until it first dials a node behind NAT, or is one.
type circuits struct {
	*client.Client
	host *Host
}

func (h *Host) newCircuits() (*circuits, error) {
	var base host.Host = h.base
	if h.guest != nil {
		blank := blankhost.NewBlankHost(h.swarm)
		if blank == nil {
			return nil, errNoHost
		}
		h.swarm.SetStreamHandler(nil) // a guest serves nothing
		base = blank
	}
	relayed, err := client.New(h.natHostForMembers(base), h.stack.upgrader)
	if err != nil {
		return nil, err
	}
	c := &circuits{relayed, h}
	return c, h.swarm.AddTransport(c)
}

// relaysFor lists the known relays in the order in which the node asks them for
// a reservation. That order spreads the nodes over the relays.
func (h *Host) relaysFor(id libpeer.ID) []*remote {
	byID := map[libpeer.ID]*remote{}
	var ids []libpeer.ID
	for _, r := range h.knownRemotes() {
		if r.id != id && r.relays.Load() && (h.guest != nil || h.isMember(r.id)) {
			byID[r.id], ids = r, append(ids, r.id)
		}
	}
	var relays []*remote
	for _, relay := range kbucket.SortClosestPeers(ids, kbucket.ConvertPeerID(id)) {
		relays = append(relays, byID[relay])
	}
	return relays
}

// greeted is a relay that has answered a hello, or has failed to.
type greeted struct {
	relay *remote
	lane  *callLane
	err   error
}

// Dial tries the relays as they answer, so that a silent one holds up no other.
// The lane to a relay is also what shows it a guest's credential.
func (c *circuits) Dial(ctx context.Context, _ ma.Multiaddr, to libpeer.ID) (transport.CapableConn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	relays := c.host.relaysFor(to)
	answers := make(chan greeted, len(relays))
	failure := errors.New("no other member is a relay")
	for waiting := 0; waiting > 0 || len(relays) > 0; {
		var next <-chan time.Time
		if len(relays) > 0 {
			r := relays[0]
			relays, next = slices.Delete(relays, 0, 1), time.After(relayHeadStart)
			waiting++
			go func() {
				l, err := r.lane(ctx, nil, laneKind{})
				answers <- greeted{r, l, err}
			}()
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-next:
		case answer := <-answers:
			waiting--
			conn, err := c.dialThrough(ctx, answer, to)
			if err == nil {
				return conn, nil
			}
			failure = err
		}
	}
	// The cause is a relay's, and must not pass for the node's own refusal.
	return nil, errors.New("no relay reaches it: " + failure.Error())
}

func (c *circuits) dialThrough(ctx context.Context, via greeted, to libpeer.ID) (transport.CapableConn, error) {
	if via.err != nil {
		return nil, via.err
	}
	address, err := ma.NewMultiaddr(fmt.Sprintf("/p2p/%s/p2p-circuit", via.relay.id))
	if err != nil {
		return nil, err
	}
	conn, err := c.Client.Dial(ctx, address, to)
	if err != nil {
		return nil, err
	}
	var carried *connection
	conn.As(&carried)
	carried.carrier.Store(via.lane.conn)
	return conn, nil
}
