// Package telemetry counts, logs and publishes what the cache does.
package telemetry

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/policy"
)

// Telemetry is that of one cache.
type Telemetry struct {
	Log *slog.Logger
	// Fleet carries events between instances. It is nil unless the store is shared.
	Fleet store.Fleet

	routes *xsync.Map[string, *Route]
	events events
	warned sync.Map
	tracer atomic.Pointer[Tracer]
}

// New returns a Telemetry that has counted nothing.
func New(log *slog.Logger) *Telemetry {
	return &Telemetry{Log: log, routes: xsync.NewMap[string, *Route]()}
}

// Debugging reports whether each decision is logged.
func (t *Telemetry) Debugging(ctx context.Context) bool { return t.Log.Enabled(ctx, slog.LevelDebug) }

// LogRead logs a read at debug level.
func (t *Telemetry) LogRead(ctx context.Context, outcome Outcome, why policy.Reason, method, route, url string) {
	message := [...]string{Hit: "hit", StaleHit: "hit", Miss: "miss", Collapsed: "miss", Bypass: "bypass"}[outcome]
	t.Log.LogAttrs(ctx, slog.LevelDebug, "routecache: "+message, slog.String("reason", outcome.reason(why)),
		slog.String("method", method), slog.String("route", route), slog.String("url", url))
}

// reason says why a read ended as it did.
func (o Outcome) reason(why policy.Reason) string {
	if o == StaleHit && why != policy.None {
		return "stale-if-error"
	}
	return [...]string{Hit: "fresh", StaleHit: "stale", Miss: "no-fresh-entry", Collapsed: "collapsed", Bypass: why.String()}[o]
}

// Stored reports a record that has been put.
func (t *Telemetry) Stored(ctx context.Context, r *store.Record, outcome store.Outcome) {
	kind := Stored
	if outcome == store.Replaced {
		kind = Updated
	}
	if t.Debugging(ctx) {
		t.Log.LogAttrs(ctx, slog.LevelDebug, "routecache: store", slog.String("reason", string(kind)),
			slog.String("route", r.Response.Route), slog.String("url", r.Response.URL), slog.Duration("ttl", r.Response.Life.TTL))
	}
	t.publishRecord(kind, r, "")
}

// Invalidated reports an invalidation by name.
func (t *Telemetry) Invalidated(ctx context.Context, route *Route, names []string, cause string) {
	event := Event{Kind: Invalidated, Names: names}
	if slices.Contains(names, store.Everything) {
		event = Event{Kind: Invalidated, All: true}
	}
	route.Invalidations.Add(1)
	if t.Debugging(ctx) {
		t.Log.LogAttrs(ctx, slog.LevelDebug, "routecache: invalidate", slog.String("reason", cause),
			slog.String("route", route.Name), slog.Any("names", event.Names), slog.Bool("all", event.All))
	}
	t.publish(event)
}

// Dropped reports the invalidation of one record.
func (t *Telemetry) Dropped(ctx context.Context, r *store.Record, cause string) {
	t.Route(r.Response.Route).Invalidations.Add(1)
	if t.Debugging(ctx) {
		t.Log.LogAttrs(ctx, slog.LevelDebug, "routecache: invalidate", slog.String("reason", cause),
			slog.String("route", r.Response.Route), slog.String("url", r.Response.URL))
	}
	t.publishRecord(Invalidated, r, "")
}

// RefreshFailed reports a refresh that did not renew its record.
func (t *Telemetry) RefreshFailed(ctx context.Context, r *store.Record, cause error) {
	t.Route(r.Response.Route).RefreshFailures.Add(1)
	t.Log.LogAttrs(ctx, slog.LevelWarn, "routecache: refresh failed", slog.String("route", r.Response.Route),
		slog.String("url", r.Response.URL), slog.Any("error", cause))
	t.publishRecord(RefreshFailed, r, cause.Error())
}

// StoreFailed counts a fault of the store, if err is one. The store logs an outage itself, once.
func (t *Telemetry) StoreFailed(ctx context.Context, route *Route, err error) {
	if err == nil || errors.Is(err, context.Canceled) {
		return
	}
	route.StoreErrors.Add(1)
	if t.Debugging(ctx) {
		t.Log.LogAttrs(ctx, slog.LevelDebug, "routecache: store error", slog.String("route", route.Name), slog.Any("error", err))
	}
}

// WarnOnce logs a mistake in the application's set-up, the first time that id is seen.
func (t *Telemetry) WarnOnce(id, message string, attrs ...slog.Attr) {
	if _, seen := t.warned.LoadOrStore(id, true); !seen {
		t.Log.LogAttrs(context.Background(), slog.LevelWarn, "routecache: "+message, attrs...)
	}
}

// WarnOfTemplate warns of a tag that a route cannot fill.
func (t *Telemetry) WarnOfTemplate(route, template, consequence string) {
	t.WarnOnce(route+" "+template, "a tag names a parameter that its route lacks, so "+consequence,
		slog.String("route", route), slog.String("tag", template))
}
