package otelcache_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/otelcache"
	"github.com/routecache/routecache/nethttpmw"
)

func ExampleInstrument() {
	spans := tracetest.NewSpanRecorder()
	provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans))

	cache := nethttpmw.New(core.Config{})
	defer cache.Close()
	if _, err := otelcache.Instrument(cache.Cache, otelcache.Config{TracerProvider: provider}); err != nil {
		log.Print(err)
		return
	}

	mux := http.NewServeMux()
	mux.Handle("GET /news", cache.Route()(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, "news")
	})))
	app := otelhttp.NewHandler(cache.Handler(mux), "shop", otelhttp.WithTracerProvider(provider))

	for range 2 {
		app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/news", nil))
	}
	for _, span := range spans.Ended() {
		for _, attr := range span.Attributes() {
			if attr.Key == "routecache.result" {
				fmt.Println(attr.Value.AsString())
			}
		}
	}
	// Output:
	// miss
	// hit
}
