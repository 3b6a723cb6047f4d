// Package nesting knows which annotation decides a request, though most routers do not tell what a chain holds.
//
// The innermost annotation of a chain decides alone. An outer one learns of it from the adapter, or when it
// takes a request over, and from then on passes that chain's requests on. An annotation serves an entry
// that was made at its own depth for this URL, and any other only if it is the innermost.
package nesting

import (
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/seam"
)

// noteLife is how long an annotation remembers what it may have to learn for each URL.
const noteLife = time.Hour

// Tracker holds what the annotations of one cache have learned.
type Tracker struct {
	asked, outer                 *flight.Notes
	succeeded, refused, repeated *flight.Notes // what innermost.go goes by

	lastID, routes, wraps atomic.Uint64 // routes counts the calls of Route
	hidden                atomic.Bool
}

// NewTracker returns a Tracker that knows nothing.
func NewTracker() *Tracker {
	return &Tracker{
		asked: flight.NewNotes(), outer: flight.NewNotes(),
		succeeded: flight.NewNotes(), refused: flight.NewNotes(), repeated: flight.NewNotes(),
	}
}

// Hidden notes that any handler may have an annotation inside it.
func (t *Tracker) Hidden() { t.hidden.Store(true) }

// Place is one annotation, which may be on many chains.
type Place struct {
	ID        uint64
	tracker   *Tracker
	coversAll bool // it stands for Config.CacheAll

	made    uint64        // the tracker's wraps when it was made,
	wrapped atomic.Uint64 // and after its own last one

	hasInner    atomic.Bool                              // on some chain
	outerRoutes atomic.Pointer[xsync.Map[routeID, bool]] // never forgotten, since routes are few
	hasRefused  atomic.Bool
}

type routeID struct{ method, template string }

// NewPlace returns the place of a new annotation.
func (t *Tracker) NewPlace(coversAll bool) *Place {
	if !coversAll {
		t.routes.Add(1)
	}
	return &Place{ID: t.lastID.Add(1), tracker: t, coversAll: coversAll, made: t.wraps.Load()}
}

// Wraps is seam.Annotation's.
func (p *Place) Wraps() seam.Order {
	before := p.tracker.wraps.Add(1) - 1
	switch own := p.wrapped.Swap(before + 1); before {
	case 0:
		return seam.FirstOfAll
	case p.made:
		return seam.FirstSinceMade
	case own:
		return seam.AfterItself
	}
	return seam.AfterAnother
}

// Chain names the requests that go on from an annotation through the same middleware: those of one
// method and route, or of one path where more routing may come.
func Chain(r *http.Request, route string) string {
	if !Routed(route) {
		route = r.URL.Path
	}
	return withMethod(r, route)
}

func withMethod(r *http.Request, name string) string {
	if r.Method != http.MethodGet {
		return r.Method + " " + name
	}
	return name
}

// Routed reports whether a route's template leaves nothing for another router to match.
func Routed(route string) bool {
	return route != "" && !strings.HasSuffix(route, "/") && !strings.HasSuffix(route, "...}") && !strings.Contains(route, "*")
}

// SeesInner reports whether the adapter can see another annotation in the rest of a chain. It asks
// about a route only now and then, unless it can.
func (p *Place) SeesInner(x seam.Exchange) bool {
	route := withMethod(x.Request(), x.Route())
	if p.tracker.asked.Has(p.ID, route) {
		return false
	}
	if x.Rest() == seam.Annotated {
		return true
	}
	p.tracker.asked.Set(p.ID, route, noteLife)
	return false
}

// TakenOver notes that an annotation further in has taken over a request of this chain.
func (p *Place) TakenOver(chain string) {
	p.hasInner.Store(true)
	p.tracker.outer.Set(p.ID, chain, noteLife)
	p.tracker.succeeded.Set(p.ID, chain, 0)
	p.tracker.repeated.Set(p.ID, chain, 0)
}

// TakenOverAt notes the route that such a request has matched, perhaps only after this annotation.
func (p *Place) TakenOverAt(r *http.Request, route string) {
	// Under chi, the template may be only a sub-router's part, which other routes have too.
	if Routed(route) && strings.Count(route, "/") == strings.Count(r.URL.EscapedPath(), "/") {
		if p.outerRoutes.Load() == nil {
			p.outerRoutes.CompareAndSwap(nil, xsync.NewMap[routeID, bool]())
		}
		p.outerRoutes.Load().Store(routeID{strings.Clone(r.Method), route}, true)
	}
}

// IsOuter reports whether another annotation is known to follow on a request's chain.
func (p *Place) IsOuter(r *http.Request, route string) bool {
	if !p.hasInner.Load() {
		return false
	}
	if routes := p.outerRoutes.Load(); routes != nil && route != "" {
		if known, _ := routes.Load(routeID{r.Method, route}); known {
			return true
		}
	}
	return p.tracker.outer.Has(p.ID, Chain(r, route))
}
