package memory

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
)

// shortcutBytes is what a Shortcut takes besides its text. Each node is counted with room for one.
const shortcutBytes = 96

func shortcutText(r *store.Record) int { return min(len(r.Response.URL), 256) }

// Shortcut leads from one spelling of a URL to a record, for as long as the store has that record.
// Afterwards it keeps nothing alive but itself.
type Shortcut struct {
	key.Spelling
	node atomic.Pointer[node]
}

// ShortcutTo returns a record's one shortcut, or nil. If there is none yet, it is made from request.
func (s *Store) ShortcutTo(r *store.Record, request *http.Request, owner uint64) *Shortcut {
	n := s.find(r.Key)
	if n == nil || n.record != r {
		return nil
	}
	if n.shortcut.Load() == nil {
		spelling, ok := key.Spell(request, owner, shortcutText(r))
		if !ok {
			return nil
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if !n.detached && n.shortcut.Load() == nil {
			shortcut := &Shortcut{Spelling: spelling}
			shortcut.node.Store(n)
			n.shortcut.Store(shortcut)
		}
	}
	return n.shortcut.Load()
}

// Follow is Get by a shortcut. It returns the record's age, and leaves it to the caller to judge that.
func (s *Store) Follow(shortcut *Shortcut) (*store.Record, time.Duration) {
	doubt := s.unswept.Load() != 0 // before the node, as in Get
	n := shortcut.node.Load()
	if n == nil || doubt && n.invalidated() {
		return nil, 0
	}
	n.touch()
	return n.record, time.Since(n.record.Response.Born)
}
