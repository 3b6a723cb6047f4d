package read

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/replay"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/telemetry"
)

// The pause after a failed refresh doubles from the first to the last.
const (
	firstRetryPause = time.Second
	lastRetryPause  = time.Minute
	// leasedPause is how soon to look again at an entry that another instance is refreshing.
	leasedPause = 100 * time.Millisecond
)

// refresh renews a stale entry in the background. A copy of the stale caller's request goes through
// the application, and the annotation that it reaches runs the fill. It implements arrival.Replay.
type refresh struct {
	*Reader
	flight *sharedRun
	found  found
	depth  int
	last   *response.Retry // after the refresh before this one

	arrived  atomic.Bool
	failure  atomic.Pointer[error]
	ended    sync.Once
	endTrace func(error) // nil until the copy is sent
}

func (f *refresh) Depth() int { return f.depth }

// refreshBehind sees to it that a stale record will be refreshed. It returns false if the caller
// has to do that itself.
func (r *read) refreshBehind(found *found) bool {
	stale, now := found.Record.Response, r.Finder.Now()
	last := stale.Retry.Load()
	if last != nil && now.Before(last.At) {
		return true
	}
	if last != nil && last.Foreground {
		return !stale.Retry.CompareAndSwap(last, &response.Retry{At: now.Add(firstRetryPause), Foreground: true})
	}
	// While a refresh runs or waits, the other stale callers stop at the first check.
	if !stale.Retry.CompareAndSwap(last, &response.Retry{At: now.Add(r.RefreshTimeout)}) {
		return true
	}
	if !r.refreshes.TryAcquire(1) {
		stale.Retry.Store(last)
		return true
	}
	copied := replay.Of(r.x, r.at.Note, r.id.Body)
	if copied == nil {
		r.refreshes.Release(1)
		stale.Retry.Store(&response.Retry{Foreground: true})
		return false
	}

	run := r.describeRun(found, true)
	f, leading := r.flights.Enter(context.Background(), run.name, nil, &run)
	if !leading || !r.replays.TryAcquire(1) { // a caller is already running the handler, or the cache has closed
		if leading {
			f.Finish(nothing)
		} else {
			f.Leave()
		}
		r.refreshes.Release(1)
		stale.Retry.Store(last)
		return true
	}
	go (&refresh{Reader: r.Reader, flight: f, found: *found, depth: r.at.Depth(), last: last}).run(copied, r.Telemetry.Link(r.ctx))
	return true
}

func (f *refresh) run(copied *replay.Copy, link telemetry.Link) {
	defer f.replays.Release(1)
	timed, endTimeout := context.WithTimeout(copied.Context(), f.RefreshTimeout)
	defer endTimeout()
	ctx, cancel := context.WithCancelCause(timed)
	defer cancel(nil)
	defer context.AfterFunc(f.Background, endTimeout)()
	f.flight.Bind(cancel)

	stale := f.found.Record
	endLease, held, changed := f.lease(ctx, &f.flight.Details, stale.Key, stale)
	defer endLease(false)
	if !held || changed && f.renewed(ctx) {
		f.end(ctx, &response.Retry{At: f.Finder.Now().Add(leasedPause)}, nil)
		return
	}

	ctx, f.endTrace = link.Start(ctx, "refresh", stale.Response.Route, copied.Header())

	// The handler may ignore its context. It loses its place all the same, and the next stale caller
	// starts another refresh.
	overrun := func() {
		f.end(ctx, &response.Retry{}, fmt.Errorf("it has overrun RefreshTimeout: %w", context.DeadlineExceeded))
	}
	deadline, _ := ctx.Deadline()
	defer time.AfterFunc(time.Until(deadline), overrun).Stop()
	f.Telemetry.Route(stale.Response.Route).Refreshes.Add(1)
	var panicked error
	defer func() { // also after runtime.Goexit
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			overrun()
		}
		f.conclude(ctx, panicked)
	}()
	panicked = copied.Send(ctx, f.Tracker, capture.NewSink(), f)
}

// conclude ends a refresh whose copy has come back. The pause counts only if the entry is still there.
func (f *refresh) conclude(ctx context.Context, cause error) {
	next := &response.Retry{Failures: 1}
	if f.last != nil {
		next.Failures += f.last.Failures
	}
	next.At = f.Finder.Now().Add(min(firstRetryPause<<min(next.Failures-1, 10), lastRetryPause))
	if failure := f.failure.Load(); !f.arrived.Load() {
		// Outer middleware refused the copy, as it would a one-time token, or it was routed elsewhere.
		cause, next = errors.New("the copy of the request did not reach its route"), &response.Retry{Foreground: true}
	} else if cause == nil && failure != nil {
		cause = *failure
	}
	f.end(ctx, next, cause)
}

// renewed reports whether another request has replaced the stale record.
func (f *refresh) renewed(ctx context.Context) bool {
	stale := f.found.Record
	latest, _, err := f.Store.Get(ctx, []byte(stale.Key), f.Finder.Now())
	return err == nil && latest != nil && latest.Response.Born.After(stale.Response.Born)
}

// arrive runs the fill, at the annotation that the copy has reached.
func (f *refresh) arrive(r *read) {
	run := &f.flight.Details
	r.id.Negotiated = false // the stale caller has had this response
	if _, same := r.id.Match(f.found.Record.Response); !same || string(r.id.Key) != run.key || r.route.Name != run.Route ||
		!f.arrived.CompareAndSwap(false, true) {
		r.x.Writer().WriteHeader(http.StatusServiceUnavailable) // nobody wants this response
		return
	}
	r.routeTags()
	r.forced = false
	r.fill(f.flight, &f.found)
}

// end ends the refresh, once, and says when the entry may have the next.
func (f *refresh) end(ctx context.Context, next *response.Retry, cause error) {
	f.ended.Do(func() {
		defer f.refreshes.Release(1)
		f.found.Record.Response.Retry.Store(next)
		f.flight.Finish(nothing)
		if cause != nil && f.Background.Err() == nil {
			f.Telemetry.RefreshFailed(ctx, f.found.Record, cause)
		}
		if f.endTrace != nil {
			f.endTrace(cause)
		}
	})
}
