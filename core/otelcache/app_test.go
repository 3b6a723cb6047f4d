package otelcache_test

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/otelcache"
	"github.com/routecache/routecache/ginmw"
)

// app is a Gin application behind otelhttp, on a real server and the real SDK.
type app struct {
	t       *testing.T
	cache   *core.Cache
	config  otelcache.Config
	stop    func() error
	spans   *tracetest.SpanRecorder
	figures *sdkmetric.ManualReader
	url     string

	failing  atomic.Bool
	price    atomic.Int64
	received atomic.Pointer[http.Header] // by the handler's last run
}

// start serves /fresh/:id, /stale/:id, whose entries are stale at once, /checked and /off. otelhttp
// reads traces with the propagator, and so does the cache if it is told.
func start(t *testing.T, propagator propagation.TextMapPropagator, told bool) *app {
	cache := ginmw.New(core.Config{Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { _ = cache.Close() })
	a := &app{t: t, cache: cache.Cache, spans: tracetest.NewSpanRecorder(), figures: sdkmetric.NewManualReader()}
	a.config = otelcache.Config{
		TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(a.spans)),
		MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(a.figures)),
	}
	if told {
		a.config.Propagator = propagator
	}
	var err error
	a.stop, err = otelcache.Instrument(a.cache, a.config)
	require.NoError(t, err)

	handler := func(c *gin.Context) {
		a.received.Store(new(c.Request.Header.Clone()))
		_, span := a.config.TracerProvider.Tracer("app").Start(c.Request.Context(), "query")
		defer span.End()
		if a.failing.Load() {
			c.String(http.StatusBadGateway, "down")
		} else {
			c.String(http.StatusOK, "fine")
		}
	}
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Use(cache.Gin())
	router.GET("/fresh/:id", cache.Route(), handler)
	router.PUT("/fresh/:id", handler)
	router.GET("/stale/:id", cache.Route(core.TTL(time.Millisecond), core.StaleWhileRevalidate(time.Hour)), handler)
	router.GET("/checked", cache.Route(core.Verify(1)), func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"price": a.price.Load()})
	})
	router.GET("/off", cache.Route(core.NoCache()), handler)
	server := httptest.NewServer(otelhttp.NewHandler(router, "server",
		otelhttp.WithTracerProvider(a.config.TracerProvider), otelhttp.WithPropagators(propagator),
		otelhttp.WithSpanNameFormatter(func(string, *http.Request) string { return "server" })))
	t.Cleanup(server.Close)
	a.url = server.URL
	return a
}

// do sends a request, and returns its span once that has ended.
func (a *app) do(method, path string, headers ...string) sdktrace.ReadOnlySpan {
	r, err := http.NewRequestWithContext(a.t.Context(), method, a.url+path, nil)
	require.NoError(a.t, err)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Set(name, value)
	}
	before := len(a.spans.Started())
	response, err := http.DefaultClient.Do(r)
	require.NoError(a.t, err)
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	require.NoError(a.t, err)

	id := a.spans.Started()[before].SpanContext().SpanID()
	return a.await(func(s sdktrace.ReadOnlySpan) bool { return s.SpanContext().SpanID() == id })
}

// refresh has an entry go stale and be refreshed. It returns the spans of the stale hit and the refresh.
func (a *app) refresh(headers ...string) (request, refresh sdktrace.ReadOnlySpan) {
	time.Sleep(2 * time.Millisecond) // the TTL
	request = a.do(http.MethodGet, "/stale/1", headers...)
	return request, a.await(func(s sdktrace.ReadOnlySpan) bool { return s.Name() == "routecache.refresh" })
}

// await returns the first span to end that matches.
func (a *app) await(matches func(sdktrace.ReadOnlySpan) bool) (found sdktrace.ReadOnlySpan) {
	require.Eventually(a.t, func() bool {
		for _, found = range a.spans.Ended() {
			if matches(found) {
				return true
			}
		}
		return false
	}, time.Minute, time.Millisecond)
	return found
}

func (a *app) childOf(parent sdktrace.ReadOnlySpan) sdktrace.ReadOnlySpan {
	return a.await(func(s sdktrace.ReadOnlySpan) bool { return s.Parent().SpanID() == parent.SpanContext().SpanID() })
}

func valueOf(attrs []attribute.KeyValue, key attribute.Key) string {
	set := attribute.NewSet(attrs...)
	value, _ := set.Value(key)
	return value.AsString()
}

func resultOf(span sdktrace.ReadOnlySpan) string {
	return fmt.Sprintf("%s/%s", valueOf(span.Attributes(), "routecache.result"), valueOf(span.Attributes(), "routecache.reason"))
}
