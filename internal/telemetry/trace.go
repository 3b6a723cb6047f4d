package telemetry

import (
	"context"
	"net/http"

	"github.com/routecache/routecache/internal/policy"
)

// Of returns the Telemetry of a *core.Cache, for package otelcache. Package core sets it.
var Of func(cache any) *Telemetry

// Tracer puts what the cache does in the application's traces.
type Tracer interface {
	// Read is told how the request with this context was answered, and why.
	Read(ctx context.Context, result, reason string)
	// Link is called while a request lasts, if the cache may send a copy of it later.
	Link(request context.Context) Link
}

// Link leads back to the request that a copy was made of.
type Link interface {
	// Start begins a trace for the copy, and edits its header to match. job says why it is sent.
	Start(ctx context.Context, job, route string, header http.Header) (_ context.Context, end func(error))
}

// Attach sets the tracer until detach is called. It returns false if there is one already.
func (t *Telemetry) Attach(tracer Tracer) (detach func(), ok bool) {
	return func() { t.tracer.CompareAndSwap(&tracer, nil) }, t.tracer.CompareAndSwap(nil, &tracer)
}

// TraceRead tells the tracer of a read, if there is one.
func (t *Telemetry) TraceRead(ctx context.Context, outcome Outcome, why policy.Reason) {
	if tracer := t.tracer.Load(); tracer != nil {
		result := [...]string{Hit: "hit", StaleHit: "stale", Miss: "miss", Collapsed: "collapsed", Bypass: "bypass"}[outcome]
		(*tracer).Read(ctx, result, outcome.reason(why))
	}
}

// Link returns the link to a request. It does nothing if there is no tracer.
func (t *Telemetry) Link(request context.Context) Link {
	if tracer := t.tracer.Load(); tracer != nil {
		return (*tracer).Link(request)
	}
	return untraced{}
}

type untraced struct{}

func (untraced) Start(ctx context.Context, _, _ string, _ http.Header) (context.Context, func(error)) {
	return ctx, func(error) {}
}
