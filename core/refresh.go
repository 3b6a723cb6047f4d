package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/response"
)

// The pause after a failed refresh doubles from the first to the last.
const (
	firstRetryPause = time.Second
	lastRetryPause  = time.Minute
	// leasedPause is how soon to look again at an entry that another instance is refreshing.
	leasedPause = 100 * time.Millisecond
)

// refresh renews a stale entry in the background.
//
// Gin, Echo and chi recycle their contexts when a request ends, so the stale caller's chain cannot
// be continued. A copy of its request goes through the router instead, marked in its context, and
// the annotation that it reaches runs the fill.
type refresh struct {
	cache *Cache
	run   *run
	found finding
	route *routeStats
	depth int

	arrived atomic.Bool
	failure atomic.Pointer[error]
}

// refreshBehind sees to it that a stale record will be refreshed. It returns false if the caller
// has to do that itself.
func (v *visit) refreshBehind(found *finding) bool {
	c, stale := v.cache, found.record.Response
	retry := stale.Retry.Load()
	if retry != nil && c.now().Before(retry.At) {
		return true
	}
	// While a refresh runs or waits, the other stale callers stop at the check above.
	busy := &response.Retry{At: c.now().Add(c.cfg.RefreshTimeout)}
	if retry != nil && retry.Foreground {
		busy = &response.Retry{At: c.now().Add(firstRetryPause), Foreground: true}
		return !stale.Retry.CompareAndSwap(retry, busy)
	}
	if !stale.Retry.CompareAndSwap(retry, busy) {
		return true
	}
	if !c.refreshes.TryAcquire(1) {
		stale.Retry.Store(retry)
		return true
	}

	copied := v.r.Clone(context.WithoutCancel(v.ctx))
	copied.Header = withoutConditions(copied.Header)
	setBody(copied, v.body)
	if copied.Method == http.MethodHead {
		copied.Method = http.MethodGet
	}
	router, copied := v.x.Replay(copied)
	if router == nil {
		c.refreshes.Release(1)
		stale.Retry.Store(&response.Retry{Foreground: true})
		return false
	}

	details := v.flightDetails(found, true)
	f, leading := c.flights.Enter(details.name, nil, details)
	if !leading { // a caller is already running the handler
		f.Leave()
		c.refreshes.Release(1)
		stale.Retry.Store(retry)
		return true
	}
	r := &refresh{cache: c, run: f, found: *found, route: c.stats.route(stale.Route), depth: v.depth}
	go r.replay(router, copied, retry)
	return true
}

func (r *refresh) replay(router http.Handler, copied *http.Request, retry *response.Retry) {
	c, stale := r.cache, r.found.record.Response
	defer c.refreshes.Release(1)
	defer r.run.Finish(nothing)
	timed, endTimeout := context.WithTimeout(copied.Context(), c.cfg.RefreshTimeout)
	defer endTimeout()
	ctx, cancel := context.WithCancelCause(timed)
	defer cancel(nil)
	defer context.AfterFunc(c.background, endTimeout)()
	r.run.Bind(cancel)

	endLease, needed := r.claim(ctx)
	defer endLease(false)
	if !needed {
		stale.Retry.Store(&response.Retry{At: c.now().Add(leasedPause)})
		return
	}

	s := &scope{Context: ctx, cache: c, request: copied, refresh: r}
	client := capture.NewSink()
	r.route.refreshes.Add(1)
	defer func() {
		if cause := recover(); cause != nil {
			err := fmt.Errorf("the handler panicked: %v", cause)
			r.failure.Store(&err)
		}
		r.settle(ctx, client.Status, retry)
	}()
	router.ServeHTTP(client, copied.WithContext(s))
}

// claim reports whether this instance is the one to refresh the entry.
func (r *refresh) claim(ctx context.Context) (endLease func(futile bool), needed bool) {
	c, stale := r.cache, r.found.record
	endLease, needed = func(bool) {}, true
	if c.fleet != nil {
		if name := c.leaseName(ctx, &r.run.Details); name != "" {
			endLease, needed = c.lease(ctx, name)
		}
	}
	if needed {
		latest, _, err := c.store.Get(ctx, []byte(stale.Key), c.now())
		needed = err != nil || latest == nil || !latest.Response.Born.After(stale.Response.Born)
	}
	return endLease, needed
}

// arrive runs the fill, at the annotation that the copy has reached.
func (r *refresh) arrive(v *visit) {
	stale := r.found.record.Response
	digest, _ := v.keys.Variant(v.r.Header, stale.Vary, v.traits)
	same := string(v.key) == r.run.Details.key && (string(digest) == stale.Variant || stale.Variant == response.AnyVariant) &&
		v.route.name == r.run.Details.route
	if !same || !r.arrived.CompareAndSwap(false, true) {
		v.x.Writer().WriteHeader(http.StatusServiceUnavailable) // nobody wants this response
		return
	}
	v.routeTags()
	v.forced = false
	v.fill(r.run, r.found)
}

// settle decides when the entry is next refreshed, if it is still there.
func (r *refresh) settle(ctx context.Context, status int, last *response.Retry) {
	c, record := r.cache, r.found.record
	next := &response.Retry{Failures: 1}
	if last != nil {
		next.Failures += last.Failures
	}
	next.At = c.now().Add(min(firstRetryPause<<min(next.Failures-1, 10), lastRetryPause))

	var cause error
	switch failure := r.failure.Load(); {
	case c.closed.Load():
	case !r.arrived.Load():
		// Outer middleware refused the copy, as it would a one-time token, or it was routed elsewhere.
		cause, next = errors.New("the copy of the request did not reach its route"), &response.Retry{Foreground: true}
	case failure == nil:
	case status >= http.StatusBadRequest && status < http.StatusInternalServerError && ctx.Err() == nil:
		c.dropFound(ctx, &r.found, statusNotStored.String()) // the framework made a 4xx of the error
	default:
		cause = *failure
	}
	record.Response.Retry.Store(next)
	if cause != nil {
		r.route.refreshFailures.Add(1)
		c.log.LogAttrs(ctx, slog.LevelWarn, "routecache: refresh failed", slog.String("route", r.route.name),
			slog.String("url", record.Response.URL), slog.Any("error", cause))
		c.publishRecord(RefreshFailed, record, cause)
	}
}
