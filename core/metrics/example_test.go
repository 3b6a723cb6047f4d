package metrics_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/metrics"
	"github.com/routecache/routecache/nethttpmw"
)

func Example() {
	cache := nethttpmw.New(core.Config{})
	defer cache.Close()
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(cache.Cache))

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.Handle("GET /users/{id}", cache.Route()(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintln(w, "user", r.PathValue("id"))
	})))
	app := cache.Handler(mux)

	for range 3 {
		app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/users/1", nil))
	}
	scrape := httptest.NewRecorder()
	app.ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(scrape.Body.String()) {
		if strings.Contains(line, `result="hit",route="/users`) {
			fmt.Print(line)
		}
	}
	// Output: routecache_reads_total{result="hit",route="/users/{id}"} 2
}
