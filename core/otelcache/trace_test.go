package otelcache_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/routecache/routecache/core/otelcache"
)

const (
	clientTrace = "11111111111111111111111111111111"
	clientSpan  = "00-" + clientTrace + "-2222222222222222-01"
)

var w3c = propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, propagation.Baggage{})

// vendor is a propagator with a header of its own, as B3 and Jaeger have.
type vendor struct{}

func (vendor) Fields() []string { return []string{"x-vendor-trace"} }

func (vendor) Inject(ctx context.Context, to propagation.TextMapCarrier) {
	fields := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, fields)
	to.Set("x-vendor-trace", fields["traceparent"])
}

func (vendor) Extract(ctx context.Context, from propagation.TextMapCarrier) context.Context {
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": from.Get("x-vendor-trace")})
}

func TestRequestsSpanHasTheResultAndItsReason(t *testing.T) {
	a := start(t, w3c, true)
	assert.Equal(t, "miss/no-fresh-entry", resultOf(a.do(http.MethodGet, "/fresh/1")))
	assert.Equal(t, "hit/fresh", resultOf(a.do(http.MethodGet, "/fresh/1")))
	assert.Equal(t, "bypass/no-cache-route", resultOf(a.do(http.MethodGet, "/off")))
	assert.Equal(t, "/", resultOf(a.do(http.MethodPut, "/fresh/1")), "a write is no read")
}

func TestRefreshIsATraceOfItsOwn(t *testing.T) {
	for name, tc := range map[string]struct {
		propagator   propagation.TextMapPropagator
		told, global bool
		header       string
	}{
		"no trace from the client":            {w3c, true, false, "Accept: */*"},
		"traceparent":                         {w3c, true, false, "Traceparent: " + clientSpan},
		"a propagator that only otelhttp has": {w3c, false, false, "Traceparent: " + clientSpan},
		"another propagator":                  {vendor{}, true, false, "X-Vendor-Trace: " + clientSpan},
		"another global propagator":           {vendor{}, false, true, "X-Vendor-Trace: " + clientSpan},
	} {
		t.Run(name, func(t *testing.T) {
			a := start(t, tc.propagator, tc.told)
			if tc.global {
				otel.SetTextMapPropagator(tc.propagator)
				t.Cleanup(func() { otel.SetTextMapPropagator(propagation.NewCompositeTextMapPropagator()) })
			}
			a.do(http.MethodGet, "/stale/1")
			request, refresh := a.refresh(tc.header)

			assert.Equal(t, "stale/stale", resultOf(request))
			assert.Equal(t, tc.header != "Accept: */*", request.SpanContext().TraceID().String() == clientTrace)
			assert.False(t, refresh.Parent().IsValid())
			assert.NotEqual(t, request.SpanContext().TraceID(), refresh.SpanContext().TraceID())
			require.Len(t, refresh.Links(), 1)
			assert.Equal(t, request.SpanContext(), refresh.Links()[0].SpanContext)
			assert.Equal(t, "/stale/:id", valueOf(refresh.Attributes(), "http.route"))
			assert.Equal(t, codes.Unset, refresh.Status().Code)

			var inRequest, inRefresh []string
			for _, span := range a.spans.Ended() {
				switch span.SpanContext().TraceID() {
				case request.SpanContext().TraceID():
					inRequest = append(inRequest, span.Name())
				case refresh.SpanContext().TraceID():
					inRefresh = append(inRefresh, span.Name())
				}
			}
			assert.Equal(t, []string{"server"}, inRequest)
			require.Equal(t, []string{"query", "server", "routecache.refresh"}, inRefresh)
			assert.Equal(t, "query", a.childOf(a.childOf(refresh)).Name())
		})
	}
}

func TestRefreshKeepsTheBaggageButNotTheClientsTraceState(t *testing.T) {
	a := start(t, w3c, true)
	a.do(http.MethodGet, "/stale/1")
	_, refresh := a.refresh("Traceparent: "+clientSpan, "Tracestate: vendor=1", "Baggage: tenant=north")

	received := *a.received.Load()
	assert.Contains(t, received.Get("Traceparent"), refresh.SpanContext().TraceID().String())
	assert.Empty(t, received.Get("Tracestate"))
	assert.Equal(t, "tenant=north", received.Get("Baggage"))
}

func TestCheckIsATraceOfItsOwn(t *testing.T) {
	a := start(t, w3c, true)
	a.do(http.MethodGet, "/checked")
	request := a.do(http.MethodGet, "/checked", "Traceparent: "+clientSpan)
	check := a.await(func(s sdktrace.ReadOnlySpan) bool { return s.Name() == "routecache.verify" })

	require.Len(t, check.Links(), 1)
	assert.Equal(t, request.SpanContext(), check.Links()[0].SpanContext)
	assert.NotEqual(t, clientTrace, check.SpanContext().TraceID().String())
	assert.Equal(t, "/", resultOf(a.childOf(check)), "a check is no read")
}

func TestFailedRefreshIsAnError(t *testing.T) {
	a := start(t, w3c, true)
	a.do(http.MethodGet, "/stale/1")
	a.failing.Store(true)
	request, refresh := a.refresh()

	assert.Equal(t, codes.Unset, request.Status().Code)
	assert.Equal(t, codes.Error, refresh.Status().Code)
	assert.Contains(t, refresh.Status().Description, "502")
}

func TestCacheIsInstrumentedOnceUntilStop(t *testing.T) {
	a := start(t, w3c, true)
	_, err := otelcache.Instrument(a.cache, a.config)
	assert.ErrorContains(t, err, "instrumented already")
	_, err = otelcache.Instrument(nil, a.config)
	assert.ErrorContains(t, err, "cache is nil")

	require.NoError(t, a.stop())
	assert.Equal(t, "/", resultOf(a.do(http.MethodGet, "/fresh/1")))
	assert.Empty(t, a.collect())

	_, err = otelcache.Instrument(a.cache, a.config)
	require.NoError(t, err)
	require.NoError(t, a.stop(), "which concerns only the first")
	assert.Equal(t, "hit/fresh", resultOf(a.do(http.MethodGet, "/fresh/1")))
}
