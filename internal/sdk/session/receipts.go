package session

import (
	"sync"

	lru "github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// receiptObjects bounds the objects for which receipts are kept.
const receiptObjects = 1024

// Receipts remembers partial writes that were sent once and answered, and so will never be
// sent again. The next one to the same object tells its record, which can then forget their
// outcomes. Without that, a busy log would write hundreds of outcomes with each append.
//
// The zero value is ready, and is safe for concurrent use. A receipt that is lost does no harm.
type Receipts struct {
	mu      sync.Mutex
	objects *lru.LRU[api.Address, []record.OpID]
}

func (r *Receipts) add(address api.Address, op record.OpID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.objects == nil {
		r.objects, _ = lru.NewLRU[api.Address, []record.OpID](receiptObjects, nil) // fails only on a size below one
	}
	if ops, _ := r.objects.Get(address); len(ops) < api.MaxReceipts {
		r.objects.Add(address, append(ops, op))
	}
}

func (r *Receipts) take(address api.Address) []record.OpID {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.objects == nil {
		return nil
	}
	ops, _ := r.objects.Peek(address)
	r.objects.Remove(address)
	return ops
}
