// Package nesting knows which annotation decides a request, though no router tells what a chain holds.
//
// The innermost annotation of a chain decides alone. An outer one learns of it when it takes a request
// over, and from then on passes that chain's requests on. An annotation serves an entry that was made
// at its own depth for this URL, and any other only if it is certain to be the innermost.
package nesting

import (
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/seam"
)

// noteLife is how long an annotation remembers what follows it. Forgetting costs a miss.
const noteLife = time.Hour

// Tracker holds what the annotations of one cache have learned.
type Tracker struct {
	outer, innermost *flight.Notes
	lastID           atomic.Uint64
	routes           atomic.Bool // Route has been called
	hidden           atomic.Bool
}

// NewTracker returns a Tracker that knows nothing.
func NewTracker() *Tracker { return &Tracker{outer: flight.NewNotes(), innermost: flight.NewNotes()} }

// Hidden notes that any handler may have an annotation inside it.
func (t *Tracker) Hidden() { t.hidden.Store(true) }

// Place is one annotation, which may be on many chains.
type Place struct {
	ID        uint64
	tracker   *Tracker
	coversAll bool        // it stands for Config.CacheAll
	hasInner  atomic.Bool // on some chain
}

// NewPlace returns the place of a new annotation.
func (t *Tracker) NewPlace(coversAll bool) *Place {
	if !coversAll {
		t.routes.Store(true)
	}
	return &Place{ID: t.lastID.Add(1), tracker: t, coversAll: coversAll}
}

// Chain names the requests that go on from an annotation through the same middleware: those of one
// method and route, or of one path where more routing may come.
func Chain(r *http.Request, route string) string {
	if !Routed(route) {
		route = r.URL.Path
	}
	if r.Method != http.MethodGet {
		return r.Method + " " + route
	}
	return route
}

// Routed reports whether a route's template leaves nothing for another router to match.
func Routed(route string) bool {
	return route != "" && !strings.HasSuffix(route, "/") && !strings.HasSuffix(route, "...}") && !strings.Contains(route, "*")
}

// TakenOver notes that an annotation further in has taken over a request of this chain.
func (p *Place) TakenOver(chain string) {
	p.hasInner.Store(true)
	p.tracker.outer.Set(p.ID, chain, noteLife)
	p.tracker.innermost.Set(p.ID, chain, 0)
}

// Finished notes that a request of this chain has ended with no annotation taking over. Only a success
// proves anything: a refusal or a redirect may come from middleware before the next one.
func (p *Place) Finished(chain string, status int) {
	if status < http.StatusMultipleChoices {
		p.tracker.innermost.Set(p.ID, chain, noteLife)
	}
}

// IsOuter reports whether another annotation is known to follow on a request's chain.
func (p *Place) IsOuter(r *http.Request, route string) bool {
	return p.hasInner.Load() && p.tracker.outer.Has(p.ID, Chain(r, route))
}

// IsInnermost reports whether it is certain that none does, given what the adapter can see.
func (p *Place) IsInnermost(r *http.Request, route string, rest seam.Rest) bool {
	switch {
	case rest == seam.Annotated:
		return false
	case p.coversAll && !p.tracker.routes.Load() && !p.hasInner.Load():
		return true
	case rest == seam.HandlerOnly && Routed(route) && !p.coversAll && !p.hasInner.Load() && !p.tracker.hidden.Load():
		return true
	}
	return p.tracker.innermost.Has(p.ID, Chain(r, route))
}
