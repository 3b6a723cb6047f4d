// Package write invalidates what a request with an unsafe method has changed.
//
// A write that succeeds invalidates twice: before its header leaves, since the client may read again at
// once, and when its chain returns, since a transaction may commit in between.
package write

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/entries"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
	"github.com/routecache/routecache/internal/verify"
)

// Watcher follows the writes of one cache.
type Watcher struct {
	Clock     *validity.Clock
	Tracker   *arrival.Tracker
	Resources *tag.Resources
	Defaults  *policy.Policy
	Entries   *entries.Editor
	Telemetry *telemetry.Telemetry
	Checker   *verify.Checker

	repeats repeats
}

// write is one request. It implements arrival.Write.
type write struct {
	*Watcher
	ctx     context.Context // outlives the client
	caller  *validity.Request
	cookies []string // as the request sent them

	// A time-out middleware inside runs the handler on a goroutine of its own.
	mu       sync.Mutex
	request  *http.Request
	route    *telemetry.Route
	paths    []string // the request's paths and their resources
	declared declared
	called   []string // what the handler gave to Invalidate
	kept     []kept
	status   int // zero until the header is written
	returned bool
}

// kept is what a write's handler gave to Set. It has a baseline of its own, so that the handler's
// later calls of Invalidate count against it and the earlier ones do not.
type kept struct {
	record *store.Record
	base   *validity.Baseline
}

// Serve is the way of every write: watch the response, run the chain, invalidate. rest is the chain,
// and reports whether the cache answered by itself.
func (wt *Watcher) Serve(x seam.Exchange, at arrival.Position, rest func(seam.Exchange, arrival.Position) bool) (answered bool) {
	ctx, s := x.Request().Context(), new(arrival.Scope)
	if at.Replay() == nil { // a replay is of a read, whatever its method
		var inProgress *verify.Write
		ctx, inProgress = wt.Checker.BeginWrite(ctx)
		defer inProgress.End()
	}
	wt.Tracker.Enter(ctx, s, x.Request(), at)
	defer s.Leave()
	// The middleware can run twice: under a mounted router, inside a time-out, or after Gin's
	// HandleContext, which discards the first observer.
	w, nested := s.Write.(*write)
	if !nested {
		w = &write{Watcher: wt, ctx: context.WithoutCancel(s), caller: &s.Note.Request, declared: declared{again: wt.Defaults.InvalidateAgain}}
		w.cookies, s.Write = x.Request().Header["Cookie"], w
	}
	w.arrive(x)
	o := w.observe(x, s)

	defer w.finish(o, nested) // also after a panic
	answered = rest(o, s.Inside())
	o.result.Status = cmp.Or(o.result.Status, http.StatusOK)
	return answered
}

// mark invalidates names, and counts a failure against a route.
func (wt *Watcher) mark(ctx context.Context, route *telemetry.Route, names []string) {
	_, err := wt.Clock.Mark(ctx, names)
	wt.Telemetry.StoreFailed(ctx, route, err)
}

// observed is an exchange whose response passes a gate, and whose request is in the write's scope.
type observed struct {
	seam.Exchange
	request   *http.Request
	gate      *capture.Gate
	outermost *capture.Gate // or nil
	header    http.Header
	result    seam.Result // of the chain; its Status stays zero after a panic
}

func (w *write) observe(x seam.Exchange, s *arrival.Scope) *observed {
	o := &observed{Exchange: x, request: x.Request().WithContext(s), outermost: s.Gate, header: x.Writer().Header()}
	o.gate = capture.NewGate(x.Writer(), capture.OnStatus(func(status int) { w.beforeHeader(status, o.header) }))
	return o
}

func (o *observed) Request() *http.Request      { return o.request }
func (o *observed) Writer() http.ResponseWriter { return o.gate }

func (o *observed) Next(w seam.Writer, r *http.Request) seam.Result {
	if w == nil {
		w = o.gate
	}
	o.result = seam.Run(o.Exchange, w, r)
	return o.result
}

// arrive notes where the request stands, at each of the cache's middleware.
func (w *write) arrive(x seam.Exchange) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.request, w.route = x.Request(), w.Telemetry.Route(x.Route())
	w.paths = w.Resources.AppendPaths(w.paths, w.request)
}

func (w *write) beforeHeader(status int, header http.Header) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.status == 0 {
		w.status = status
		w.invalidate(status, header)
	}
}

// finish runs when the chain has returned or panicked. Inside a time-out that has answered, it is the
// inner middleware that learns how the write really ended.
func (w *write) finish(o *observed, nested bool) {
	w.mu.Lock()
	status := cmp.Or(w.status, o.result.Status)
	if nested {
		if !w.returned && status < http.StatusInternalServerError {
			w.mu.Unlock()
			return
		}
		status = cmp.Or(o.gate.Sent(), o.result.Status)
	}
	failed := o.result.Status == 0 || policy.IsFailure(status, o.result.Err != nil)
	if nested && failed {
		w.mu.Unlock()
		return
	}
	if w.returned = true; w.route.Name == "" {
		w.route = w.Telemetry.Route(o.result.Route)
	}
	if failed { // perhaps at the commit, after a 200 has left
		w.dropKept()
	}
	w.invalidate(status, o.header)
	if !nested {
		w.awaitCookies(o)
	}
	drops := w.declared.drops
	w.mu.Unlock()

	if failed {
		w.Entries.DropAfterFailure(w.ctx, drops)
	}
}

// invalidate drops what a response with this status calls for, and stores again what the handler gave
// to Set. A status of zero stands for a panic, after which nobody knows what was written.
func (w *write) invalidate(status int, header http.Header) {
	if status >= http.StatusBadRequest {
		w.dropKept()
	}
	names := w.names(status, header)
	if len(names) == 0 {
		return
	}
	ctx, makers := w.Clock.For(w.ctx, w.caller), []*validity.Own{w.caller.Own()}
	for _, k := range w.kept {
		makers = append(makers, &k.base.Own)
	}
	now, err := w.Clock.Mark(ctx, names, makers...)
	if w.Telemetry.StoreFailed(ctx, w.route, err); err != nil && w.returned {
		w.Telemetry.Log.LogAttrs(ctx, slog.LevelWarn, "routecache: a write could not invalidate",
			slog.String("route", w.route.Name), slog.Any("error", err))
	}
	for _, k := range w.kept {
		_, _, err := w.Clock.Put(ctx, k.base, k.record)
		w.Telemetry.StoreFailed(ctx, w.route, err)
	}
	if w.returned {
		w.Telemetry.Invalidated(ctx, w.route, names, "write")
		w.Checker.Wrote(w.request.Method, w.route.Name, now.Seq, w.paths, w.declared.names)
		w.repeat(names, w.declared.again, w.route)
	}
}

// dropKept drops what the handler stored, which may have been rolled back.
func (w *write) dropKept() {
	for _, k := range w.kept {
		_ = w.Entries.DropRecord(w.ctx, k.record, "failure") // counted there
	}
	w.kept = nil
}

// Keep stores a record for the handler, and again after each of the write's own invalidations.
func (w *write) Keep(r *store.Record) (_ store.Outcome, ok bool, _ error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.returned {
		return store.Outdated, false, nil
	}
	w.kept = slices.DeleteFunc(w.kept, func(old kept) bool { return old.record.Key == r.Key })
	if _, err := w.Clock.Mark(w.ctx, []string{validity.Ender(r)}, w.caller.Own()); err != nil {
		return store.Outdated, true, err
	}
	base, err := w.Clock.Baseline(w.ctx, w.caller)
	if err != nil {
		return store.Outdated, true, err
	}
	w.kept = append(w.kept, kept{r, base})
	_, outcome, err := w.Clock.Put(w.ctx, base, r)
	return outcome, true, err
}
