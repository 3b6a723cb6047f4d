package arrival

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/habit"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
)

// Position is where a request stands, at one of the cache's middleware.
type Position struct {
	// Note is nil if the request has not passed Use. A request that a handler has made with its own
	// context has that handler's, and is not Watched.
	Note    *Note
	Watched bool
	// Gate is the last thing that the response passes on its way out, or nil.
	Gate *capture.Gate
	// Scope is the innermost that the request is in, or nil.
	Scope *Scope
	// Trace is set if the request has passed Use with no note.
	Trace *habit.Trace

	header uintptr
}

// Depth returns the number of annotations that the request has passed.
func (p *Position) Depth() int {
	if p.Scope == nil {
		return 0
	}
	return p.Scope.depth
}

// Replay returns the replay that the request is, or nil.
func (p *Position) Replay() Replay {
	if p.Scope == nil {
		return nil
	}
	return p.Scope.Replay
}

// Screened reports whether middleware since Use has given the request another header map, as a time-out does.
func (p *Position) Screened() bool { return p.Watched && p.header != p.Note.header.Load() }

// AtGate reports whether w, which is x's writer, leads to an idle gate with no middleware or hook between.
func (p *Position) AtGate(x seam.Exchange, w http.ResponseWriter) bool {
	if !p.Gate.Idle() {
		return false
	}
	if gate, ok := w.(*capture.Gate); ok {
		return gate == p.Gate
	}
	front, ok := x.(seam.Fronted)
	return ok && front.Behind() == http.ResponseWriter(p.Gate)
}

// Scope is the context by which one of the cache's middleware talks to what runs inside it.
// A hit never makes one. Its context key is the *Tracker.
type Scope struct {
	context.Context
	Position
	Request *http.Request // as the middleware got it
	Write   Write
	Replay  Replay

	tracker    *Tracker
	depth      int
	annotation *Scope // this one, or the nearest outside that belongs to an annotation

	fill      Fill
	takenOver atomic.Bool
	mu        sync.Mutex
	overrides policy.Overrides
}

// Write is a request with an unsafe method.
type Write interface {
	// Annotate tells it of the annotation that it has reached, which may declare it a read.
	Annotate(p *policy.Policy, x seam.Exchange, isRead bool)
	IsRead() bool
	// Invalidated tells it of an invalidation by its handler.
	Invalidated(names []string)
	// Keep stores a record for its handler. It returns false if the write is over.
	Keep(*store.Record) (_ store.Outcome, ok bool, _ error)
}

// Replay is a copy of a request that the cache has sent.
type Replay interface {
	// Depth is that of the annotation which it is meant for.
	Depth() int
}

// Fill is a run of the handler that others may be waiting for.
type Fill interface {
	// TakenOver is called, perhaps on another goroutine, when an annotation further in decides instead.
	TakenOver()
}

// Locate tells a zero Position where a request stands.
func (t *Tracker) Locate(at *Position, x seam.Exchange, g *seam.Glance) {
	r := g.Request
	at.header = habit.Identity(g.Header)
	if n := t.find(at.header); n != nil {
		if at.Note, at.Watched, at.Scope = n, true, n.scope.Load(); n.outlet != nil {
			at.Gate = &n.gate
		}
		return
	}
	at.Trace = t.Habits.Find(at.header)
	s := t.scopeIn(r.Context())
	if s == nil {
		return
	}
	if s.Watched {
		t.carryAlways()
	}
	if at.Note = s.Note; s.header != at.header && !s.Holds(r) {
		return
	}
	at.Watched, at.Scope = s.Watched, s
	// A clone for another path may be going to a recorder, and never to the client.
	if _, timed := r.Context().Deadline(); s.header == at.header || strings.HasSuffix(s.Request.URL.Path, r.URL.Path) ||
		timed && capture.TimeoutBetween(x.Writer(), nil) {
		if at.Gate = s.Gate; at.Gate != nil && s.header != at.header {
			at.Gate.KeepVary()
		}
	}
}

// Holds reports whether r is the scope's own request, however middleware has edited it. A request that
// a handler makes with its own context inherits the scope, but is not in it.
func (s *Scope) Holds(r *http.Request) bool {
	own := s.Request
	return own.RequestURI == r.RequestURI && own.Method == r.Method ||
		habit.Identity(own.Header) == habit.Identity(r.Header) && own.RemoteAddr == r.RemoteAddr && r.RemoteAddr != ""
}

// Enter prepares a zero Scope for what runs inside a middleware, which must call Leave.
func (t *Tracker) Enter(ctx context.Context, s *Scope, r *http.Request, at Position) {
	s.Context, s.Position, s.Request, s.tracker = ctx, at, r, t
	if outer := at.Scope; outer != nil {
		s.depth, s.annotation, s.Write, s.Replay = outer.depth, outer.annotation, outer.Write, outer.Replay
	}
	if s.Note == nil {
		s.Note = &Note{facts: facts{Context: ctx, URI: r.RequestURI}}
		if at.Trace != nil {
			s.Note.ArriveWith(t.firstPlain.Load())
		} else {
			t.clock.Arrive(ctx, &s.Note.Request, true)
		}
	}
	if s.Note.kept.Store(true); at.Watched {
		s.Note.scope.Store(s)
	}
}

// EnterAnnotation is Enter for an annotation. fill is nil if it runs the handler uncached.
func (t *Tracker) EnterAnnotation(ctx context.Context, s *Scope, r *http.Request, at Position, fill Fill) {
	t.Enter(ctx, s, r, at)
	s.depth, s.annotation, s.fill = s.depth+1, s, fill
}

// EnterReplay returns the context for a copy of a request, whose response goes to w.
func (t *Tracker) EnterReplay(ctx context.Context, r *http.Request, w http.ResponseWriter, replay Replay) *Scope {
	s := new(Scope)
	t.Enter(ctx, s, r, Position{header: habit.Identity(w.Header())})
	s.Replay = replay
	return s
}

// Leave ends the scope.
func (s *Scope) Leave() { s.Note.scope.CompareAndSwap(s, s.Scope) }

// Inside returns the position of what runs in the scope.
func (s *Scope) Inside() Position {
	at := s.Position
	at.Scope = s
	return at
}

// Value implements context.Context.
func (s *Scope) Value(key any) any {
	if t, ok := key.(*Tracker); ok && t == s.tracker {
		return s
	}
	return s.Context.Value(key)
}

// TakeOver tells the nearest annotation outside, if there is one, that another decides the request.
func (p *Position) TakeOver() {
	if p.Scope == nil {
		return
	}
	if outer := p.Scope.annotation; outer != nil && outer.takenOver.CompareAndSwap(false, true) && outer.fill != nil {
		outer.fill.TakenOver()
	}
}

// IsTakenOver reports whether an annotation inside this one has decided the request.
func (s *Scope) IsTakenOver() bool { return s.takenOver.Load() }

// Overrides returns what the handler has asked of this annotation.
func (s *Scope) Overrides() policy.Overrides {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := s.overrides
	o.Tags = slices.Clip(o.Tags)
	return o
}

// Override changes what the handler with this context asks for its response.
func (t *Tracker) Override(ctx context.Context, change func(*policy.Overrides)) {
	if _, s := t.Resolve(ctx); s != nil && s.annotation != nil {
		s.annotation.mu.Lock()
		defer s.annotation.mu.Unlock()
		change(&s.annotation.overrides)
	}
}

// Unwrap teaches Resolve a framework's own type of context.
func (t *Tracker) Unwrap(unwrap seam.Unwrapper) { t.unwrapper.Store(&unwrap) }

// Resolve returns the real context behind one that the application passed, and its scope or nil.
func (t *Tracker) Resolve(ctx context.Context) (context.Context, *Scope) {
	if unwrap := t.unwrapper.Load(); unwrap != nil {
		if inner := (*unwrap)(ctx); inner != nil {
			ctx = inner
		}
	}
	return ctx, t.scopeIn(ctx)
}

func (t *Tracker) scopeIn(ctx context.Context) *Scope {
	s, _ := ctx.Value(t).(*Scope)
	if s == nil {
		if hidden, ok := ctx.Value(seam.ContextKey).(context.Context); ok {
			s, _ = hidden.Value(t).(*Scope)
		}
	}
	return s
}
