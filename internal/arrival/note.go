// Package arrival follows a request from Use on. It notes when the request came, puts a gate where its
// response leaves, and lets the cache's other middleware and the application's calls find both.
//
// A note is found by the response's header map, which costs no allocation and survives middleware that
// replaces the request's context. A time-out gives inner code a map of its own, and Set has only a
// context. So the first request of each route carries its note in its context too, and so does every
// request once one has needed that. A route that has no annotation needs no note: see package habit.
package arrival

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/downstream"
	"github.com/routecache/routecache/internal/habit"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/validity"
)

// Tracker holds the notes of the requests that one cache is serving.
type Tracker struct {
	Habits habit.Table

	clock     *validity.Clock
	unwrapper atomic.Pointer[seam.Unwrapper]

	carrying   atomic.Pointer[time.Time]        // since when every request has carried its note, if they have
	spared     atomic.Bool                      // some request has not
	firstPlain atomic.Pointer[validity.Request] // the first such on a route with no annotation; it came before any trace

	notes    [habit.Places]atomic.Pointer[Note] // by their header
	overflow sync.Map                           // those whose slot was taken
	crowded  atomic.Int64                       // how many those are
}

// NewTracker returns an empty Tracker.
func NewTracker(clock *validity.Clock) *Tracker { return &Tracker{clock: clock} }

// Note is what Use knows of a request. It is used again for another request, unless it has been kept.
type Note struct {
	facts
	// Other requests may look at these.
	header      atomic.Uintptr
	kept, meets atomic.Bool
	stored      atomic.Bool           // only one that is kept can be
	scope       atomic.Pointer[Scope] // the innermost
}

type facts struct {
	validity.Request
	// Context and URI are the request's, as Use got them.
	Context context.Context
	URI     string
	// Label is room for the listener of a hit.
	Label downstream.Label

	gate    capture.Gate
	outlet  *http.ResponseWriter // holds gate, if not nil
	route   habit.Route
	habit   habit.Habit
	carried bool // in the request's context
}

var notes = sync.Pool{New: func() any { return new(Note) }}

func (t *Tracker) slot(header uintptr) *atomic.Pointer[Note] {
	return &t.notes[habit.Place(header)]
}

// Begin notes the arrival of a request at Use, which must call End. at is what Locate gave. route is zero
// unless the request is a read, and Use no annotation itself.
func (t *Tracker) Begin(x seam.Exchange, r *http.Request, at *Position, route habit.Route) {
	n, _ := notes.Get().(*Note)
	n.Context, n.URI, n.route, n.habit = r.Context(), r.RequestURI, route, habit.Noted
	if route != 0 {
		n.habit = t.Habits.Of(route)
		n.carried = n.habit == habit.Unknown || at.Scope != nil || t.carrying.Load() != nil
	} else {
		n.carried = !httprule.Safe(r.Method)
	}
	if !n.carried && !t.spared.Load() {
		t.spared.Store(true)
	}
	t.clock.Arrive(n.Context, &n.Request, n.habit == habit.Unknown || n.habit == habit.Noted)
	if n.habit == habit.Quiet && !n.carried && t.firstPlain.Load() == nil {
		t.firstPlain.CompareAndSwap(nil, new(validity.Request).ArriveWith(&n.Request))
	}

	n.header.Store(at.header)
	if !t.slot(at.header).CompareAndSwap(nil, n) {
		t.crowded.Add(1)
		t.overflow.Store(at.header, n)
		n.kept.Store(true)
	}
	at.Note, at.Watched, at.Gate = n, true, nil
	if n.outlet = x.Outlet(); n.outlet != nil {
		n.gate.Reset(*n.outlet)
		*n.outlet, at.Gate = &n.gate, &n.gate
	}
}

// Carried reports whether Use has to give the rest of the chain a Scope.
func (n *Note) Carried() bool { return n.carried }

// Meet notes that the request has reached an annotation.
func (n *Note) Meet() {
	if n.habit != habit.Noted {
		n.meets.Store(true)
	}
}

// Stored notes that the request's response has been stored.
func (n *Note) Stored() { n.stored.Store(true) }

// Redirect returns the header of a redirect that has left and is no entry's, or nil.
func (n *Note) Redirect() http.Header {
	if !policy.IsRedirect(n.gate.Sent()) || n.Label.Done || n.stored.Load() {
		return nil
	}
	return n.gate.Header()
}

// End ends what Begin began. succeeded says that the chain reported no error.
func (t *Tracker) End(n *Note, succeeded bool) {
	if header := n.header.Load(); !t.slot(header).CompareAndSwap(n, nil) {
		t.overflow.Delete(header)
		t.crowded.Add(-1)
	}
	if n.habit != habit.Noted {
		if learned := n.lesson(succeeded); learned != n.habit {
			t.Habits.Learn(n.route, learned)
		}
		return
	}

	// A gate that anything may still write to must never lead to another client.
	if n.kept.Load() || n.outlet != nil && (!n.Label.Done || *n.outlet != &n.gate) {
		return
	}
	if n.outlet != nil {
		*n.outlet = n.gate.Unwrap()
	}
	n.facts = facts{}
	notes.Put(n)
}

// lesson returns the habit that a request has shown its route to have.
func (n *Note) lesson(succeeded bool) habit.Habit {
	switch {
	case n.meets.Load():
		return habit.Noted
	case !succeeded || !n.gate.Succeeded():
		return n.habit
	case n.habit == habit.Unknown:
		return habit.Quiet
	case n.carried:
		return n.habit
	}
	return habit.Plain
}

// find returns the note of the response with this header, or nil.
func (t *Tracker) find(header uintptr) *Note {
	if n := t.slot(header).Load(); n != nil && n.header.Load() == header {
		return n
	}
	if t.crowded.Load() > 0 {
		found, _ := t.overflow.Load(header)
		n, _ := found.(*Note)
		return n
	}
	return nil
}

// carryAlways has every later request carry its note. It returns since when they have.
func (t *Tracker) carryAlways() time.Time {
	if t.carrying.Load() == nil {
		t.Habits.Close()
		t.carrying.CompareAndSwap(nil, new(time.Now()))
	}
	return *t.carrying.Load()
}

// Lost is for an annotation that finds no note. It reports whether Use is certain to be missing.
func (t *Tracker) Lost() (certain bool) {
	defer t.carryAlways()
	return t.carrying.Load() != nil || !t.spared.Load()
}
