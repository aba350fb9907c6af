package peer

import (
	"context"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// providerLife is how long the DHT remembers that a member caches a chunk.
	providerLife = 5 * time.Minute
	// maxAnnouncements bounds those under way. Further ones are dropped.
	maxAnnouncements = 4
	maxProviders     = 8
)

// contentID is the DHT's key for a chunk. The digest alone tells chunks apart.
func contentID(hash storage.Hash) cid.Cid {
	encoded, _ := multihash.Encode(hash.Digest[:], multihash.BLAKE3) // never fails
	return cid.NewCidV1(cid.Raw, encoded)
}

// Announce tells the DHT, in the background, that this node caches the chunk.
func (h *Host) Announce(hash storage.Hash) {
	d := h.discovery
	select {
	case d.announcements <- struct{}{}:
	default:
		return
	}
	h.spawn(func() {
		defer func() { <-d.announcements }()
		ctx, cancel := context.WithTimeout(h.life, searchTimeout)
		defer cancel()
		d.addRoutes()
		if err := d.dht.Provide(ctx, contentID(hash), true); err != nil {
			h.config.Logger.Debug("could not announce a cached chunk", "chunk", hash, "error", err)
		}
	})
}

// Find lists other members that have announced the chunk, as far as the DHT tells
// within the time given.
func (h *Host) Find(ctx context.Context, hash storage.Hash, patience time.Duration) (nodes []ring.NodeID) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	h.discovery.addRoutes()
	for provider := range h.discovery.dht.FindProvidersAsync(ctx, contentID(hash), maxProviders) {
		if provider.ID != h.swarm.LocalPeer() && h.isMember(provider.ID) {
			nodes = append(nodes, nodeID(provider.ID))
		}
	}
	return nodes
}
