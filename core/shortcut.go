package core

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
)

// shortcuts lets a request that repeats an earlier hit skip building and checking its key, which is
// half of a hit's time. It decides nothing new: visit.serve found that a record answers a plain
// request with a certain URL, and that stands for as long as the store holds this record, fresh.
// Any other request goes the whole way.
type shortcuts struct {
	store peeker // nil if there are no shortcuts
	// slots holds recent spellings by their hash. Each belongs to one record, but does not keep it alive.
	slots []atomic.Pointer[key.Spelling]
}

// peeker is a built-in store, which can answer some reads from memory alone.
type peeker interface {
	// Place returns where the store keeps a key. Two keys may have one place.
	Place(key string) uint64
	// Peek returns the valid record at a place and its age. It returns nil if it has none, or would
	// have to ask a server.
	Peek(place uint64) (*store.Record, time.Duration)
}

func newShortcuts(conn store.Conn, maxBytes int64) shortcuts {
	s := shortcuts{slots: make([]atomic.Pointer[key.Spelling], min(maxBytes>>15+1, 1<<14))}
	s.store, _ = conn.(peeker)
	return s
}

func (s *shortcuts) slot(r *http.Request) *atomic.Pointer[key.Spelling] {
	return &s.slots[xxh3.HashString(r.RequestURI)>>32*uint64(len(s.slots))>>32]
}

// decidesByURL reports whether the annotation treats all plain requests with r's URL alike.
func (a *annotation) decidesByURL(r *http.Request) bool {
	return a.policy.byURL && r.Method == http.MethodGet && r.ContentLength == 0 && !a.hasInner.Load()
}

// leaveShortcut notes that a fresh record has answered this request. A record has at most one
// spelling, so only its first hit allocates.
func (v *visit) leaveShortcut(r *store.Record) {
	stored, s := r.Response, &v.cache.shortcuts
	if s.store == nil || v.traits != 0 || v.personal || v.keys.HasSecretParam() || v.outer != nil ||
		len(stored.Vary) > 0 || !v.decidesByURL(v.r) || stored.Vetted.Load() != v.id {
		return
	}
	spelling := stored.Spelling.Load()
	if spelling == nil {
		if spelling = key.Spell(v.r, s.store.Place(r.Key), v.id, stored.SpellingRoom()); spelling == nil {
			return
		}
		stored.Spelling.Store(spelling)
	}
	if slot := s.slot(v.r); slot.Load() != spelling && spelling.Spells(v.r) {
		slot.Store(spelling)
	}
}

// takeShortcut answers a request that no other annotation has seen, or returns false.
func (a *annotation) takeShortcut(x seam.Exchange, r *http.Request) bool {
	c := a.cache
	spelling := c.shortcuts.slot(r).Load()
	if spelling == nil || spelling.Owner != a.id || !spelling.Spells(r) || !a.decidesByURL(r) || !c.scanner.Plain(r) {
		return false
	}
	record, age := c.shortcuts.store.Peek(spelling.Place)
	if record == nil {
		return false
	}
	stored := record.Response
	if stored.Spelling.Load() != spelling || age >= stored.Life.TTL || stored.Route != x.Route() || c.debugging(r.Context()) {
		return false
	}
	a.routeStats(stored.Route).countHit()
	c.send(x, r, record, &response.View{Age: age, Aged: true, Encoder: a.policy.encoder})
	return true
}
