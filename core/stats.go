package core

import (
	"log/slog"
	"sync/atomic"
	"unsafe"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/routecache/routecache/core/store"
)

// Stats is what this instance's cache has done since New.
type Stats struct {
	// Total is the sum over Routes.
	Total Counts
	// Routes holds the counts by route template, never by URL. The template "" has what belongs to
	// no known route, such as calls of Invalidate.
	Routes map[string]Counts
}

// Counts are the figures of one route, or of all. Each read that a client makes of an annotated
// route is in exactly one of Hits, StaleHits, Misses, Collapsed and Bypasses.
type Counts struct {
	Hits      int64            // answered with a fresh entry
	StaleHits int64            // answered with a stale one
	Misses    int64            // ran the handler, and stored its response
	Collapsed int64            // shared the run of an identical request
	Bypasses  map[string]int64 // stored nothing, by the reason that Cache-Status gave

	Refreshes       int64 // background refreshes started
	RefreshFailures int64
	Evictions       int64 // entries dropped to make room
	Invalidations   int64 // writes and calls that invalidated, however many entries each reached
	StoreErrors     int64

	Entries int64 // in this instance's memory now
	Bytes   int64 // that those take, with their share of the indexes
}

// Stats returns the current figures.
func (c *Cache) Stats() Stats {
	s := Stats{Total: Counts{Bypasses: map[string]int64{}}, Routes: map[string]Counts{}}
	c.stats.routes.Range(func(name string, route *routeStats) bool {
		counts := route.snapshot()
		if counts.add(Counts{}) {
			s.Routes[name] = counts
			s.Total.add(counts)
		}
		return true
	})
	return s
}

// add adds other to c, and reports whether c has counted anything.
func (c *Counts) add(other Counts) (used bool) {
	for sum, n := range map[*int64]int64{
		&c.Hits: other.Hits, &c.StaleHits: other.StaleHits, &c.Misses: other.Misses, &c.Collapsed: other.Collapsed,
		&c.Refreshes: other.Refreshes, &c.RefreshFailures: other.RefreshFailures, &c.Evictions: other.Evictions,
		&c.Invalidations: other.Invalidations, &c.StoreErrors: other.StoreErrors, &c.Entries: other.Entries, &c.Bytes: other.Bytes,
	} {
		*sum += n
		used = used || *sum != 0
	}
	for why, n := range other.Bypasses {
		c.Bypasses[why] += n
	}
	return used || len(c.Bypasses) > 0
}

const (
	stripeBits = 5
	// maxRoutes guards against a router whose templates are not a fixed set.
	maxRoutes = 50_000
)

type stats struct {
	routes *xsync.Map[string, *routeStats]
}

func newStats() stats {
	s := stats{xsync.NewMap[string, *routeStats]()}
	s.routes.Store("", &routeStats{})
	return s
}

func (s stats) route(name string) *routeStats {
	route, ok := s.routes.Load(name)
	if !ok {
		route = &routeStats{name: name}
		if s.routes.Size() < maxRoutes {
			route, _ = s.routes.LoadOrStore(name, route)
		}
	}
	return route
}

type routeStats struct {
	name    string
	watched atomic.Bool // see visit.watched

	// Each stripe has a cache line to itself, so that parallel hits do not contend.
	hits [1 << stripeBits]struct {
		_ [56]byte
		n atomic.Int64
	}
	_ [56]byte

	staleHits, misses, collapsed          atomic.Int64
	bypasses                              [reasons]atomic.Int64
	refreshes, refreshFailures, evictions atomic.Int64
	invalidations, storeErrors            atomic.Int64
	entries, bytes                        atomic.Int64
}

// countHit picks a stripe by the address of its goroutine's stack, which is the cheapest thing that
// tells cores apart. The address is only used as a number.
func (r *routeStats) countHit() {
	var onStack byte
	const golden = 0x9E3779B97F4A7C15
	r.hits[uint64(uintptr(unsafe.Pointer(&onStack)))*golden>>(64-stripeBits)].n.Add(1)
}

func (r *routeStats) snapshot() Counts {
	c := Counts{
		StaleHits: r.staleHits.Load(), Misses: r.misses.Load(), Collapsed: r.collapsed.Load(), Bypasses: map[string]int64{},
		Refreshes: r.refreshes.Load(), RefreshFailures: r.refreshFailures.Load(), Evictions: r.evictions.Load(),
		Invalidations: r.invalidations.Load(), StoreErrors: r.storeErrors.Load(), Entries: r.entries.Load(), Bytes: r.bytes.Load(),
	}
	for i := range r.hits {
		c.Hits += r.hits[i].n.Load()
	}
	for why := range reasons {
		if n := r.bypasses[why].Load(); n > 0 {
			c.Bypasses[why.String()] = n
		}
	}
	return c
}

// fate is how a read was answered.
type fate uint8

const (
	hit fate = iota
	staleHit
	missed
	collapsed
	bypassed
)

// count counts and logs a read. A refresh is no read: it has counts of its own.
func (v *visit) count(fate fate, why reason) {
	if v.outer != nil && v.outer.refresh != nil {
		return
	}
	switch route := v.route; fate {
	case hit:
		route.countHit()
	case staleHit:
		route.staleHits.Add(1)
	case missed:
		route.misses.Add(1)
	case collapsed:
		route.collapsed.Add(1)
	case bypassed:
		route.bypasses[why].Add(1)
	}
	if v.cache.debugging(v.ctx) {
		v.logFate(fate, why)
	}
}

func (v *visit) logFate(fate fate, why reason) {
	message := [...]string{hit: "hit", staleHit: "hit", missed: "miss", collapsed: "miss", bypassed: "bypass"}[fate]
	cause := [...]string{hit: "fresh", staleHit: "stale", missed: "no-fresh-entry", collapsed: "collapsed", bypassed: why.String()}[fate]
	if fate == staleHit && why != none {
		cause = "stale-if-error"
	}
	url := v.r.URL.EscapedPath() // a query is logged only in its keyed form, which hides credentials
	if v.key != nil {
		url = string(v.keys.URL())
	}
	v.cache.log.LogAttrs(v.ctx, slog.LevelDebug, "routecache: "+message, slog.String("reason", cause),
		slog.String("method", v.r.Method), slog.String("route", v.route.name), slog.String("url", url))
}

// observe is the store's Config.Observe. The store may be locked.
func (c *Cache) observe(r *store.Record, change store.Change, bytes int64) {
	route := c.stats.route(r.Response.Route)
	route.bytes.Add(bytes)
	switch change {
	case store.Entered:
		route.entries.Add(1)
	case store.Grew:
	case store.Removed:
		route.entries.Add(-1)
	case store.Evicted:
		route.entries.Add(-1)
		route.evictions.Add(1)
		c.tellLocally(Evicted, r)
	case store.Expired:
		route.entries.Add(-1)
		c.tellLocally(Expired, r)
	}
}
