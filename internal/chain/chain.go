// Package chain is the cache's two middleware. Each finds where a request stands, and hands it to
// package read or package write.
package chain

import (
	"cmp"
	"log/slog"
	"net/http"
	"reflect"
	"sync/atomic"

	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/habit"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/read"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/write"
)

// Engine makes the middleware of one cache.
type Engine struct {
	Tracker *arrival.Tracker
	Reader  *read.Reader
	Watcher *write.Watcher
	Closed  *atomic.Bool
}

// Use returns the middleware that sees every request. With a policy, it is also an annotation.
func (e *Engine) Use(cacheAll *policy.Policy) seam.Middleware {
	u := &use{Engine: e}
	if cacheAll != nil {
		u.cacheAll = &route{e, e.Reader.NewAnnotation(cacheAll, true)}
	}
	return u
}

// Route returns an annotation.
func (e *Engine) Route(p *policy.Policy) seam.Middleware {
	return &route{e, e.Reader.NewAnnotation(p, false)}
}

type use struct {
	*Engine
	cacheAll *route
}

func (u *use) Serve(x seam.Exchange, g seam.Glance) (answered bool) {
	if u.cacheAll != nil || !httprule.Safe(g.Request.Method) {
		return u.note(x, &g, 0)
	}
	habits, route := &u.Tracker.Habits, routeOf(&g)
	if habits.Passes(route) {
		if trace := habits.Begin(g.Request.Context(), g.Header); trace != nil {
			defer habits.End(route, trace)
			seam.Proceed(x, nil, g.Request)
			return false
		}
	}
	return u.note(x, &g, route)
}

func routeOf(g *seam.Glance) habit.Route {
	if g.KeptRoute && g.Route != "" {
		return habit.Kept(g.Request.Method, g.Route)
	}
	return habit.Named(g.Request.Method, cmp.Or(g.Route, g.Request.URL.Path))
}

// note serves a request that needs a note. route is as for Tracker.Begin.
func (u *use) note(x seam.Exchange, g *seam.Glance, route habit.Route) (answered bool) {
	r := g.Request
	var at arrival.Position
	u.Tracker.Locate(&at, x, g)
	if checker := u.Reader.Checker; checker.Testing() && at.Note == nil {
		checker.Settle()
		defer checker.Settle()
	}
	first, succeeded := !at.Watched && at.Trace == nil, false
	if first {
		u.Tracker.Begin(x, r, &at, route)
		defer func(n *arrival.Note) {
			if h := n.Redirect(); h != nil && httprule.Safe(r.Method) && at.Replay() == nil {
				u.Watcher.Redirected(r, x.Route(), h)
			}
			u.Tracker.End(n, succeeded)
		}(at.Note)
		if u.cacheAll != nil || at.Note.Carried() {
			u.warnOfTimeout(x, &at)
		}
	}
	switch {
	case !httprule.Safe(r.Method):
		return u.Watcher.Serve(x, at, u.rest)
	case u.cacheAll != nil:
		return u.cacheAll.serve(x, g, &at)
	case first && at.Note.Carried():
		s := new(arrival.Scope)
		u.Tracker.Enter(r.Context(), s, r, at)
		defer s.Leave()
		r = r.WithContext(s)
	}
	result := seam.Proceed(x, nil, r)
	succeeded = result.Err == nil && result.Status < http.StatusMultipleChoices
	return false
}

// rest is what follows Use on a write's chain.
func (u *use) rest(x seam.Exchange, at arrival.Position) bool {
	if u.cacheAll != nil {
		return u.cacheAll.inWrite(x, at)
	}
	seam.Proceed(x, nil, x.Request())
	return false
}

// warnOfTimeout warns if a time-out outside hides the headers that middleware outside it may set.
func (u *use) warnOfTimeout(x seam.Exchange, at *arrival.Position) {
	ctx := x.Request().Context()
	if _, timed := ctx.Deadline(); at.Gate != nil && (!timed || !capture.TimeoutBetween(at.Gate, nil)) {
		return
	}
	if server, ok := ctx.Value(http.ServerContextKey).(*http.Server); ok && server.Handler != nil &&
		reflect.TypeOf(server.Handler).String() == "*http.timeoutHandler" {
		return // nothing is outside it
	}
	u.Reader.Telemetry.WarnOnce("timeout", "a time-out or other middleware with a header map of its own stands outside the cache's "+
		"middleware (Gin, Echo or Handler), and hides any Vary, cookie or no-store that is set further out; "+
		"add the cache's middleware before it too", slog.String("route", x.Route()))
}

type route struct {
	*Engine
	annotation *read.Annotation
}

func (rt *route) Hidden()           { rt.Reader.Nesting.Hidden() }
func (rt *route) Wraps() seam.Order { return rt.annotation.Wraps() }

func (rt *route) Serve(x seam.Exchange, g seam.Glance) (answered bool) {
	var at arrival.Position
	rt.Tracker.Locate(&at, x, &g)
	if method := g.Request.Method; httprule.Safe(method) || rt.annotation.Policy.Reads(method) || at.Scope != nil && at.Scope.Write != nil {
		return rt.serve(x, &g, &at)
	}
	if at.Note == nil && at.Trace == nil {
		rt.Reader.WarnOfMissingUse(g.Route)
	}
	return rt.Watcher.Serve(x, at, rt.inWrite)
}

// inWrite is serve for the exchange that a write has put in place of the adapter's.
func (rt *route) inWrite(x seam.Exchange, at arrival.Position) (answered bool) {
	return rt.serve(x, &seam.Glance{Request: x.Request(), Header: x.Writer().Header(), Route: x.Route()}, &at)
}

func (rt *route) serve(x seam.Exchange, g *seam.Glance, at *arrival.Position) (answered bool) {
	r, p := g.Request, rt.annotation.Policy
	reads := p.Reads(r.Method)
	if at.TakeOver(); at.Watched {
		at.Note.Meet()
	}
	if at.Trace != nil {
		at.Trace.Meet()
	}
	if at.Scope != nil && at.Scope.Write != nil {
		at.Scope.Write.Annotate(p, x, reads)
	}
	if !reads || rt.Closed.Load() {
		seam.Proceed(x, nil, r)
		return false
	}
	return rt.annotation.Serve(x, g, at)
}
