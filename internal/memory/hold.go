package memory

import "github.com/routecache/routecache/core/store"

const (
	// maxHolds is how many holds a record can have.
	maxHolds = 8
	// Holders take at most one part in holdShare of the store, since records are worth more.
	holdShare = 8
)

// Hold leads to a record without a lookup, for as long as the store has it. It does not keep the
// record from being evicted.
type Hold struct {
	node   *node
	next   *Hold // on the same record
	holder Holder
}

// Holder is the owner of a Hold. Its methods are called with the store locked.
type Holder interface {
	// Size returns the bytes that the holder takes, which count against the store's limit.
	Size() int64
	// Held is called when the hold is ready for use, and Released when its record has left the store.
	Held()
	Released()
}

// HasRoomFor reports whether r can have another hold. It takes no lock, so Hold may still refuse.
func (s *Store) HasRoomFor(r *store.Record) bool {
	n := s.find(r.Key)
	return n != nil && n.record == r && n.held.Load() < maxHolds && !s.crowded.Load()
}

// Hold ties a zero Hold to r. A hit calls it, so it neither waits for the lock nor evicts to make room:
// it does nothing if it would have to.
func (s *Store) Hold(r *store.Record, h *Hold, holder Holder) {
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	n, size := s.find(r.Key), holder.Size()
	switch {
	case n == nil || n.record != r || n.held.Load() >= maxHolds:
	case s.bytes+size > s.cfg.MaxBytes || s.heldBytes+size > s.cfg.MaxBytes/holdShare:
		s.crowded.Store(true)
	default:
		*h, n.holds = Hold{n, n.holds, holder}, h
		n.held.Add(1)
		s.bytes += size
		s.heldBytes += size
		holder.Held()
	}
}

// Use is Get for a record that is held, except that the caller has to check its age.
func (s *Store) Use(h *Hold) (valid bool) {
	// As in Get, unswept is read first.
	n := h.node
	if s.unswept.Load() != 0 && n.invalidated() || n.detached.Load() {
		return false
	}
	n.touch()
	return true
}

// release ends the holds on a node that is leaving.
func (s *Store) release(n *node) {
	for h := n.holds; h != nil; h = h.next {
		s.bytes -= h.holder.Size()
		s.heldBytes -= h.holder.Size()
		h.holder.Released()
	}
	if s.crowded.Load() {
		s.crowded.Store(false)
	}
}
