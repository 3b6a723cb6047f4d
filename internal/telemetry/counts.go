package telemetry

import (
	"sync/atomic"
	"unsafe"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/policy"
)

const (
	stripeBits = 5
	// maxRoutes guards against a router whose templates are not a fixed set.
	maxRoutes = 50_000
)

// Route holds the counts of one route. core.Counts explains them.
type Route struct {
	Name string

	// Each stripe has a cache line to itself, so that parallel hits do not contend.
	hits [1 << stripeBits]struct {
		_ [56]byte
		n atomic.Int64
	}
	_ [56]byte

	StaleHits, Misses, Collapsed          atomic.Int64
	Bypasses                              [policy.Reasons]atomic.Int64
	Refreshes, RefreshFailures, Evictions atomic.Int64
	Invalidations, StoreErrors            atomic.Int64
	Verified, WrongHits                   atomic.Int64
	Entries, Bytes                        atomic.Int64
}

// Route returns the counts of a route's template. "" has what belongs to no known route.
func (t *Telemetry) Route(name string) *Route {
	route, ok := t.routes.Load(name)
	if !ok {
		route = &Route{Name: name}
		if t.routes.Size() < maxRoutes {
			route, _ = t.routes.LoadOrStore(name, route)
		}
	}
	return route
}

// Routes yields every route that has been counted.
func (t *Telemetry) Routes(yield func(string, *Route) bool) { t.routes.Range(yield) }

// Hits returns the number of fresh hits.
func (r *Route) Hits() (sum int64) {
	for i := range r.hits {
		sum += r.hits[i].n.Load()
	}
	return sum
}

// countHit picks a stripe by the address of its goroutine's stack, which is the cheapest thing that
// tells cores apart. The address is only used as a number.
func (r *Route) countHit() {
	var onStack byte
	const golden = 0x9E3779B97F4A7C15
	r.hits[uint64(uintptr(unsafe.Pointer(&onStack)))*golden>>(64-stripeBits)].n.Add(1)
}

// Outcome is how a read was answered.
type Outcome uint8

// The outcomes of a read.
const (
	Hit Outcome = iota
	StaleHit
	Miss
	Collapsed
	Bypass
)

// Count counts a read.
func (r *Route) Count(outcome Outcome, why policy.Reason) {
	switch outcome {
	case Hit:
		r.countHit()
	case StaleHit:
		r.StaleHits.Add(1)
	case Miss:
		r.Misses.Add(1)
	case Collapsed:
		r.Collapsed.Add(1)
	case Bypass:
		r.Bypasses[why].Add(1)
	}
}

// Observe is the store's Config.Observe. The store may be locked.
func (t *Telemetry) Observe(r *store.Record, change store.Change, bytes int64) {
	route := t.Route(r.Response.Route)
	route.Bytes.Add(bytes)
	switch change {
	case store.Entered:
		route.Entries.Add(1)
	case store.Grew:
	case store.Removed:
		route.Entries.Add(-1)
	case store.Evicted:
		route.Entries.Add(-1)
		route.Evictions.Add(1)
		t.tellLocally(Evicted, r)
	case store.Expired:
		route.Entries.Add(-1)
		t.tellLocally(Expired, r)
	}
}
