// Package otelcache reports what a cache does to OpenTelemetry. It links only OpenTelemetry's API.
//
// # Traces
//
// The span of a request that reads an annotated route gets two attributes. The application's own
// middleware, such as otelhttp, has to start that span outside the cache's Route.
//
//	routecache.result   hit, stale, miss, collapsed or bypass
//	routecache.reason   why, in the words of the debug log; for a bypass, as in Cache-Status
//
// What the cache sends through the application by itself is a trace of its own, with a link to the
// request that caused it. Its root span is routecache.refresh, or routecache.verify for a check.
//
// # Metrics
//
// Every instrument has the attribute http.route, which holds a route's template and never a URL. It
// is left out for what belongs to no known route, such as calls of Invalidate.
//
//	routecache.reads              by routecache.result
//	routecache.bypasses           by routecache.reason
//	routecache.refreshes
//	routecache.refresh_failures
//	routecache.evictions
//	routecache.invalidations
//	routecache.store_errors
//	routecache.slow_store_calls
//	routecache.entries
//	routecache.size               in bytes
//	routecache.verified           on routes with Verify or Shadow
//	routecache.wrong_hits         likewise
//	routecache.findings           by routecache.kind
package otelcache

import (
	"cmp"
	"errors"
	"fmt"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/telemetry"
)

const scope = "github.com/routecache/routecache/core/otelcache"

const (
	routeKey  attribute.Key = "http.route"
	resultKey attribute.Key = "routecache.result"
	reasonKey attribute.Key = "routecache.reason"
	kindKey   attribute.Key = "routecache.kind"
)

// Config says where to report. A nil field stands for OpenTelemetry's global one.
type Config struct {
	TracerProvider trace.TracerProvider
	MeterProvider  metric.MeterProvider
	// Propagator is the one with which the application reads a trace from a request's header.
	// W3C's traceparent is handled in any case.
	Propagator propagation.TextMapPropagator
}

// Instrument reports the cache's reads, refreshes and figures until stop is called. The figures are
// read from Stats at each collection, and so add nothing to a request. Those of several caches add up.
// It fails for a cache that is instrumented already.
func Instrument(cache *core.Cache, cfg Config) (stop func() error, err error) {
	if cache == nil {
		return nil, errors.New("routecache: otelcache: the cache is nil")
	}
	traces := &tracer{
		spans:      cmp.Or(cfg.TracerProvider, otel.GetTracerProvider()).Tracer(scope),
		propagator: cfg.Propagator,
	}
	detach, ok := telemetry.Of(cache).Attach(traces)
	if !ok {
		return nil, errors.New("routecache: otelcache: the cache is instrumented already")
	}
	figures, err := observe(cache, cmp.Or(cfg.MeterProvider, otel.GetMeterProvider()).Meter(scope))
	if err != nil {
		detach()
		return nil, fmt.Errorf("routecache: otelcache: %w", err)
	}
	return func() error {
		detach()
		return figures.Unregister()
	}, nil
}
