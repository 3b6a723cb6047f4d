package flight

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

// Notes remembers keys for a while, in a fixed amount of memory and without locks. It may forget
// one early, so it suits only what can be learned again.
type Notes struct {
	seed  maphash.Seed
	born  time.Time
	used  atomic.Bool // most stay empty
	slots [2048]struct {
		hash  atomic.Uint64
		until atomic.Int64 // a time.Duration after born
	}
}

// NewNotes returns empty notes.
func NewNotes() *Notes { return &Notes{seed: maphash.MakeSeed(), born: time.Now()} }

// Set remembers a key of some owner for d. With zero it forgets the key.
func (n *Notes) Set(owner uint64, key string, d time.Duration) {
	if !n.used.Load() {
		n.used.Store(true)
	}
	hash := maphash.String(n.seed, key) + owner
	slot := &n.slots[hash%uint64(len(n.slots))]
	slot.until.Store(int64(time.Since(n.born) + d))
	slot.hash.Store(hash)
}

// Has reports whether a key is remembered.
func (n *Notes) Has(owner uint64, key string) bool {
	if !n.used.Load() {
		return false
	}
	hash := maphash.String(n.seed, key) + owner
	slot := &n.slots[hash%uint64(len(n.slots))]
	return slot.hash.Load() == hash && int64(time.Since(n.born)) < slot.until.Load()
}
