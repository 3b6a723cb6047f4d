package metrics_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/metrics"
	"github.com/routecache/routecache/nethttpmw"
)

// newApp returns a cache, and a function that reads a user through it.
func newApp(t *testing.T) (*core.Cache, func(id int)) {
	cache, mux := nethttpmw.New(core.Config{}), http.NewServeMux()
	t.Cleanup(func() { assert.NoError(t, cache.Close()) })
	mux.Handle("GET /users/{id}", cache.Route()(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	})))
	app := cache.Handler(mux)
	return cache.Cache, func(id int) {
		app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/users/"+strconv.Itoa(id), nil))
	}
}

func scrape(t *testing.T, registry *prometheus.Registry) string {
	w := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	require.Equal(t, http.StatusOK, w.Code, w.Body.String())
	return w.Body.String()
}

func TestLabelsAreTemplates(t *testing.T) {
	cache, get := newApp(t)
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(metrics.NewCollector(cache))
	assert.Contains(t, scrape(t, registry), `routecache_store_errors_total{route=""} 0`)

	for id := range 100 {
		get(id)
	}
	require.NoError(t, cache.Invalidate(t.Context(), "teams"))
	text := scrape(t, registry)
	assert.Contains(t, text, `routecache_reads_total{result="miss",route="/users/{id}"} 100`)
	assert.Contains(t, text, `routecache_entries{route="/users/{id}"} 100`)
	assert.Contains(t, text, `routecache_invalidations_total{route=""} 1`)
	assert.NotRegexp(t, `/users/\d`, text)

	require.NoError(t, cache.Close())
	assert.Contains(t, scrape(t, registry), `routecache_reads_total{result="miss",route="/users/{id}"} 100`)
}

func TestTwoCachesInOneRegistry(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	for name, reads := range map[string]int{"api": 2, "pages": 5} {
		cache, get := newApp(t)
		for range reads {
			get(1)
		}
		require.NoError(t, prometheus.WrapRegistererWith(prometheus.Labels{"cache": name}, registry).Register(metrics.NewCollector(cache)))
	}
	text := scrape(t, registry)
	assert.Contains(t, text, `routecache_reads_total{cache="api",result="hit",route="/users/{id}"} 1`)
	assert.Contains(t, text, `routecache_reads_total{cache="pages",result="hit",route="/users/{id}"} 4`)
}

func TestNilCachePanicsAtStartUp(t *testing.T) {
	assert.PanicsWithValue(t, "routecache: metrics: the cache is nil", func() { metrics.NewCollector(nil) })
}

func TestChecksAndFindingsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, mux := nethttpmw.New(core.Config{Logger: slog.New(slog.DiscardHandler)}), http.NewServeMux()
		defer cache.Close()
		mux.Handle("GET /me", cache.Route(core.Shadow())(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, r.Header.Get("X-Name"))
		})))
		app := cache.Handler(mux)
		for _, name := range []string{"ann", "ann", "bob"} {
			r := httptest.NewRequest(http.MethodGet, "/me", nil)
			r.Header.Set("X-Name", name)
			app.ServeHTTP(httptest.NewRecorder(), r)
			synctest.Wait()
		}

		registry := prometheus.NewPedanticRegistry()
		registry.MustRegister(metrics.NewCollector(cache.Cache))
		text := scrape(t, registry)
		assert.Contains(t, text, `routecache_bypasses_total{reason="shadow-hit",route="/me"} 2`)
		assert.Contains(t, text, `routecache_verified_total{route="/me"} 2`)
		assert.Contains(t, text, `routecache_wrong_hits_total{route="/me"} 1`)
		assert.Contains(t, text, `routecache_findings_total{kind="wrong-caller",route="/me"} 1`)
	})
}
