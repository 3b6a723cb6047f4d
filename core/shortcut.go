package core

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
)

// shortcuts lets a request that repeats an earlier hit skip building and checking its key, which is
// half of a hit's time. It decides nothing new: visit.serve found that a record answers a plain
// request with a certain URL, and that stands for as long as the store holds this record, fresh.
// Any other request goes the whole way.
type shortcuts struct {
	store local // nil if there are no shortcuts
	// slots holds recent shortcuts by the hash of their target.
	slots []atomic.Pointer[memory.Shortcut]
}

// local is a built-in store, which can answer some reads from memory alone.
type local interface {
	ShortcutTo(r *store.Record, request *http.Request, owner uint64) *memory.Shortcut
	Follow(*memory.Shortcut) (_ *store.Record, age time.Duration)
}

func newShortcuts(conn store.Conn, maxBytes int64) shortcuts {
	s := shortcuts{slots: make([]atomic.Pointer[memory.Shortcut], min(maxBytes>>15+1, 1<<14))}
	s.store, _ = conn.(local)
	return s
}

func (s *shortcuts) slot(r *http.Request) *atomic.Pointer[memory.Shortcut] {
	return &s.slots[xxh3.HashString(r.RequestURI)>>32*uint64(len(s.slots))>>32]
}

// decidesByURL reports whether the annotation treats all plain requests with r's URL alike.
func (a *annotation) decidesByURL(r *http.Request) bool {
	return a.policy.byURL && r.Method == http.MethodGet && r.ContentLength == 0 && !a.hasInner.Load()
}

// leaveShortcut notes that a fresh record has answered this request. A record has at most one
// shortcut, so only its first hit allocates.
func (v *visit) leaveShortcut(r *store.Record) {
	stored, s := r.Response, &v.cache.shortcuts
	if s.store == nil || v.traits != 0 || v.personal || v.keys.HasSecretParam() || v.outer != nil ||
		len(stored.Vary) > 0 || !v.decidesByURL(v.r) || stored.Vetted.Load() != v.id {
		return
	}
	shortcut := s.store.ShortcutTo(r, v.r, v.id)
	if slot := s.slot(v.r); shortcut != nil && slot.Load() != shortcut && shortcut.Spells(v.r) {
		slot.Store(shortcut)
	}
}

// takeShortcut answers a request that no other annotation has seen, or returns false.
func (a *annotation) takeShortcut(x seam.Exchange, r *http.Request) bool {
	c := a.cache
	shortcut := c.shortcuts.slot(r).Load()
	if shortcut == nil || shortcut.Owner != a.id || !shortcut.Spells(r) || !a.decidesByURL(r) || !c.scanner.Plain(r) {
		return false
	}
	record, age := c.shortcuts.store.Follow(shortcut)
	if record == nil || age >= record.Response.Life.TTL {
		return false
	}
	route := x.Route()
	if route != record.Response.Route || c.debugging(r.Context()) {
		return false
	}
	a.routeStats(route).countHit()
	c.send(x, r, record, &response.View{Age: age, Aged: true, Encoder: a.policy.encoder})
	return true
}
