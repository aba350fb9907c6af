package registers

import (
	"slices"
	"sync"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/ring"
)

// running is the operations that this node is proposing. If a purge raised the floor
// above one of them, it could no longer tell whether its first ballot took effect.
type running struct {
	mu sync.Mutex
	// began has their logical times.
	began map[ring.Sector][]uint64
}

func (r *running) add(sector ring.Sector, began uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.began == nil {
		r.began = map[ring.Sector][]uint64{}
	}
	r.began[sector] = append(r.began[sector], began)
}

func (r *running) remove(sector ring.Sector, began uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := slices.Index(r.began[sector], began)
	if r.began[sector] = slices.Delete(r.began[sector], at, at+1); len(r.began[sector]) == 0 {
		delete(r.began, sector)
	}
}

// under reports whether such a floor would cover an operation in the sector.
func (r *running) under(sector ring.Sector, floor paxos.Ballot) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.began[sector], func(began uint64) bool { return began <= uint64(floor) })
}
