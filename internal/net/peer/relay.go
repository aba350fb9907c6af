package peer

import (
	"context"
	"slices"
	"sync"
	"time"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	librelay "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// reserveBackoff spaces the rounds of asking the relays.
var reserveBackoff = sched.Backoff{First: 50 * time.Millisecond, Max: 2 * time.Second}

const (
	// maxCircuits bounds those that one relay carries from or to one node. A guest
	// gets one only below maxGuestCircuits, which leaves the rest to members.
	maxCircuits      = 512
	maxGuestCircuits = 128
	// maxReservations is as many as a ring has members, at any one address too.
	maxReservations  = 4096
	relayBufferBytes = 32 << 10
	reservationLife  = time.Hour

	// relaysHeld is how many relays a node behind NAT stays connected to.
	relaysHeld = 3
	// relayPatience is how long a node goes without any relay before it says so.
	relayPatience = 10 * time.Second
)

func (h *Host) startRelaying() error {
	service, err := librelay.New(natHost{h.base, h, h.mayRelay}, librelay.WithACL(relayRules{h}), librelay.WithResources(librelay.Resources{
		ReservationTTL: reservationLife, MaxCircuits: maxCircuits, BufferSize: relayBufferBytes,
		MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations, MaxReservationsPerASN: maxReservations,
	}))
	if err != nil {
		return err
	}
	h.services = append(h.services, service)
	return h.startReflecting()
}

// relayRules apply to callers that mayRelay has admitted.
type relayRules struct{ host *Host }

func (r relayRules) AllowReserve(id libpeer.ID, _ ma.Multiaddr) bool { return r.host.isMember(id) }

func (r relayRules) AllowConnect(from libpeer.ID, _ ma.Multiaddr, to libpeer.ID) bool {
	conn := r.host.directConn(to)
	return r.host.isMember(to) && (conn == nil || r.host.isMember(from) || len(conn.GetStreams()) < maxGuestCircuits)
}

// reservations keeps a node behind NAT reachable through relaysHeld relays.
type reservations struct {
	host *Host

	mu sync.Mutex
	// claimed has the relays that are being asked or held.
	claimed map[libpeer.ID]bool
	held    int
}

func (h *Host) startReserving() error {
	c, err := h.circuits()
	if err != nil {
		return err
	}
	if err := h.swarm.AddListenAddr(throughRelay); err != nil {
		return err
	}
	c.Start()
	h.reservations = &reservations{host: h, claimed: map[libpeer.ID]bool{}}
	for range relaysHeld {
		h.spawn(h.reservations.keepOne)
	}
	h.spawn(h.reservations.warnOfNone)
	return nil
}

func (s *reservations) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.held
}

func (s *reservations) warnOfNone() {
	for pause := relayPatience; s.host.sleep(pause); pause = time.Minute {
		if s.count() == 0 {
			s.host.config.Logger.Warn("this node is behind NAT and no member relays for it: set `relay: true` on members that all can dial, and start them")
		}
	}
}

// keepOne holds a reservation, and takes another when that is lost.
func (s *reservations) keepOne() {
	for round := 0; s.host.sleep(reserveBackoff.Pause(round)); round++ {
		relays := s.host.relaysFor(s.host.swarm.LocalPeer())
		if len(relays) == 0 || slices.ContainsFunc(relays, s.claim) {
			round = 0
		}
	}
}

// claim holds the relay unless another keeper has it, and reports whether it did.
func (s *reservations) claim(r *remote) bool {
	s.mu.Lock()
	taken := s.claimed[r.id]
	s.claimed[r.id] = true
	s.mu.Unlock()
	if taken {
		return false
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.claimed, r.id)
	}()
	l, err := r.lane(s.host.life, nil, laneKind{})
	if err == nil {
		err = s.reserve(r)
	}
	if err != nil {
		s.host.config.Logger.Debug("a relay took no reservation", "relay", r.node, "error", err)
		return false
	}
	s.hold(r, l)
	return true
}

func (s *reservations) reserve(r *remote) error {
	ctx, cancel := context.WithTimeout(s.host.life, openTimeout)
	defer cancel()
	_, err := client.Reserve(ctx, s.host.natHostForMembers(s.host.base), libpeer.AddrInfo{ID: r.id})
	return err
}

func (s *reservations) add(held int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held += held
}

// hold returns when the relay is lost. The connection counts as in use, since
// its pings notice a dead relay and keep the NAT's mapping open.
func (s *reservations) hold(r *remote, l *callLane) {
	l.conn.use()
	defer l.conn.release()
	s.add(1)
	defer s.add(-1)
	log := s.host.config.Logger.With("relay", r.node)
	log.Info("reachable through a relay")
	for {
		select {
		case <-s.host.life.Done():
			return
		case <-l.life.Done():
			log.Info("lost a relay", "cause", context.Cause(l.life))
			return
		case <-time.After(reservationLife / 2):
		}
		if err := s.reserve(r); err != nil {
			log.Info("lost a relay", "cause", err)
			return
		}
	}
}
