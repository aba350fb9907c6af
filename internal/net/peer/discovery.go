package peer

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// searchBackoff spaces the searches for one member, and the rounds of announcing.
var searchBackoff = sched.Backoff{First: 250 * time.Millisecond, Max: 30 * time.Second}

const (
	searchTimeout = 2 * openTimeout
	maxSearches   = 8
	// witnesses is how many members a node tells that it has moved, and how many it
	// asks outright for one that has.
	witnesses = 3
)

var errNotMember = errors.New("not a member of the ring")

// discovery finds members that are no longer at their known addresses. Members
// tell each other their addresses in every hello, and kad-dht passes them on.
// It does nothing until a dial fails, so an idle ring is silent.
type discovery struct {
	host      *Host
	dht       *dht.IpfsDHT
	messenger *dhtpb.ProtocolMessenger
	searches  chan struct{}
	announced sync.Once
	// announcements has a token for each cached chunk that is being announced.
	announcements chan struct{}
}

// searchPace spaces the searches for one member.
type searchPace struct {
	next  time.Time
	tries int
}

func newDiscovery(h *Host, base host.Host) (*discovery, error) {
	table, err := dht.New(membersOnly{base, h},
		dht.ProtocolPrefix(protocolPrefix),
		dht.Mode(dht.ModeServer),
		dht.BootstrapPeers(),
		dht.DisableAutoRefresh(),
		dht.ProviderManagerOpts(records.ProvideValidity(providerLife), records.CleanupInterval(providerLife)),
		dht.DisableValues(),
		dht.RoutingTableFilter(func(_ any, id libpeer.ID) bool { return h.isMember(id) }),
		dht.QueryFilter(func(_ any, found libpeer.AddrInfo) bool { return h.isMember(found.ID) }))
	if err != nil {
		return nil, fmt.Errorf("start the DHT: %w", err)
	}
	messenger, err := dhtpb.NewProtocolMessenger(table.MessageSender())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start the DHT: %w", err), table.Close())
	}
	return &discovery{
		host: h, dht: table, messenger: messenger,
		searches: make(chan struct{}, maxSearches), announcements: make(chan struct{}, maxAnnouncements),
	}, nil
}

// met records a member's hello.
func (d *discovery) met(r *remote, addresses []byte, conn network.Conn) {
	r.learn(addresses, conn.RemoteMultiaddr())
	d.addRoute(r.id)
}

func (d *discovery) addRoute(id libpeer.ID) {
	_, _ = d.dht.RoutingTable().TryAddPeer(id, true, false) // a full bucket is no fault
}

// addRoutes comes before each query, since the DHT drops whoever fails it once and
// nothing else brings them back.
func (d *discovery) addRoutes() {
	for _, id := range d.members() {
		d.addRoute(id)
	}
}

// members lists the members that the host has been told of, or has met.
func (d *discovery) members() []libpeer.ID {
	var ids []libpeer.ID
	for _, r := range d.host.knownRemotes() {
		if d.host.config.IsMember(r.node) {
			ids = append(ids, r.id)
		}
	}
	return ids
}

// search looks for a member in the background. The DHT leaves the addresses
// that it finds where the next dial takes them from.
func (d *discovery) search(r *remote) {
	if !d.host.config.IsMember(r.node) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Now().Before(r.search.next) {
		return
	}
	select {
	case d.searches <- struct{}{}:
	default:
		return
	}
	r.search.next = time.Now().Add(searchBackoff.Pause(r.search.tries))
	r.search.tries++
	d.host.spawn(func() {
		defer func() { <-d.searches }()
		ctx, cancel := context.WithTimeout(d.host.life, searchTimeout)
		defer cancel()
		var asking sync.WaitGroup
		defer asking.Wait()
		for _, member := range d.someConnected() {
			asking.Go(func() { d.askFor(ctx, member, r.id) })
		}
		d.addRoutes()
		d.dht.RoutingTable().RemovePeer(r.id)
		found, err := d.dht.FindPeer(ctx, r.id)
		d.host.config.Logger.Debug("searched for a member", "node", r.node, "addresses", found.Addrs, "error", err)
	})
}

// someConnected picks members that are known to be within reach. The DHT asks only those
// nearest to its target, and after a move of the whole ring none of those may be.
func (d *discovery) someConnected() []libpeer.ID {
	ids := slices.DeleteFunc(d.host.swarm.Peers(), func(id libpeer.ID) bool { return !d.host.isMember(id) })
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids[:min(len(ids), witnesses)]
}

// askFor keeps what one member knows of another's addresses, for the next dial.
func (d *discovery) askFor(ctx context.Context, member, target libpeer.ID) {
	known, _ := d.messenger.GetClosestPeers(ctx, member, target) // the next search asks again
	for _, found := range known {
		if found.ID == target {
			d.host.swarm.Peerstore().AddAddrs(target, found.Addrs, peerstore.TempAddrTTL)
		}
	}
}

// announce tells this node's addresses to the members at which searches for it
// end: the nearest by the DHT's measure.
func (d *discovery) announce() {
	d.announced.Do(func() {
		d.host.spawn(func() {
			for round := 0; d.host.sleep(searchBackoff.Pause(round)); round++ {
				if d.greetNearest() {
					return
				}
			}
		})
	})
}

func (d *discovery) greetNearest() (enough bool) {
	members, told := d.members(), 0
	for _, id := range kbucket.SortClosestPeers(members, d.dht.PeerKey()) {
		r, err := d.host.remote(nodeID(id))
		if err == nil {
			_, err = r.lane(d.host.life, nil, laneKind{})
		}
		if err == nil {
			told++
		}
		if told == min(witnesses, len(members)) {
			return true
		}
	}
	return false
}

// membersOnly is the host as the DHT sees it, on which only members exist.
type membersOnly struct {
	host.Host
	owner *Host
}

// Addrs is what the DHT tells others of this node.
func (m membersOnly) Addrs() []ma.Multiaddr {
	if m.owner.config.NAT == BehindNAT {
		return []ma.Multiaddr{throughRelay}
	}
	return m.Host.Addrs()
}

func (m membersOnly) Connect(ctx context.Context, to libpeer.AddrInfo) error {
	if !m.owner.isMember(to.ID) {
		return errNotMember
	}
	m.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	_, err := m.owner.connect(ctx, to.ID)
	return err
}

func (m membersOnly) NewStream(ctx context.Context, to libpeer.ID, names ...protocol.ID) (network.Stream, error) {
	if err := m.Connect(ctx, libpeer.AddrInfo{ID: to}); err != nil {
		return nil, err
	}
	stream, err := m.Network().NewStream(network.WithNoDial(ctx, "just connected"), to)
	if err != nil {
		return nil, err
	}
	return selectProtocol(ctx, stream, names)
}

func selectProtocol(ctx context.Context, stream network.Stream, names []protocol.ID) (network.Stream, error) {
	// Negotiation heeds no context, and a frozen member would hold it up.
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	name, err := multistream.SelectOneOf(names, stream)
	if err == nil {
		err = stream.SetProtocol(name)
	}
	if err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	return stream, nil
}

func (m membersOnly) SetStreamHandler(name protocol.ID, handler network.StreamHandler) {
	m.Host.SetStreamHandler(name, func(stream network.Stream) {
		admitted := func() bool { return m.owner.isMember(stream.Conn().RemotePeer()) }
		if !admitted() || stream.SetDeadline(time.Time{}) != nil {
			_ = stream.Reset()
			return
		}
		handler(guardedStream{stream, admitted})
	})
}

// guardedStream stops reading once its peer is admitted no more.
type guardedStream struct {
	network.Stream
	admitted func() bool
}

func (s guardedStream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	if !s.admitted() {
		return 0, errNotMember
	}
	return n, err
}
