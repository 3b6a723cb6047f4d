package otelcache_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/metrics"
	"github.com/routecache/routecache/core/otelcache"
)

// series names a figure as Prometheus does. kind is the value of its second label, if it has one.
type series struct{ name, route, kind string }

func (a *app) collect() map[series]int64 {
	var data metricdata.ResourceMetrics
	require.NoError(a.t, a.figures.Collect(a.t.Context(), &data))
	figures := map[series]int64{}
	for _, scope := range data.ScopeMetrics {
		for _, m := range scope.Metrics {
			sum, name := m.Data.(metricdata.Sum[int64]), strings.ReplaceAll(m.Name, ".", "_")
			if sum.IsMonotonic {
				name += "_total"
			} else if m.Unit == "By" {
				name += "_bytes"
			}
			for _, point := range sum.DataPoints {
				s := series{name: name}
				for _, attr := range point.Attributes.ToSlice() {
					if attr.Key == "http.route" {
						s.route = attr.Value.AsString()
					} else {
						s.kind = attr.Value.AsString()
					}
				}
				figures[s] = point.Value
			}
		}
	}
	return figures
}

func (a *app) scrape() map[series]int64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(a.cache))
	families, err := registry.Gather()
	require.NoError(a.t, err)
	figures := map[series]int64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			s := series{name: family.GetName()}
			for _, label := range m.GetLabel() {
				if label.GetName() == "route" {
					s.route = label.GetValue()
				} else {
					s.kind = label.GetValue()
				}
			}
			figures[s] = int64(m.GetCounter().GetValue() + m.GetGauge().GetValue())
		}
	}
	return figures
}

func TestFiguresAreThoseThatPrometheusGets(t *testing.T) {
	a := start(t, w3c, true)
	assert.Equal(t, a.scrape(), a.collect(), "of an idle cache")

	for _, path := range []string{"/fresh/1", "/fresh/1", "/fresh/1", "/fresh/1", "/fresh/2", "/off", "/stale/1"} {
		a.do(http.MethodGet, path)
	}
	a.do(http.MethodPut, "/fresh/2")
	a.failing.Store(true)
	a.refresh()

	figures := a.collect()
	assert.Equal(t, a.scrape(), figures)
	assert.Subset(t, figures, map[series]int64{
		{"routecache_reads_total", "/fresh/:id", "hit"}:         3,
		{"routecache_reads_total", "/fresh/:id", "miss"}:        2,
		{"routecache_invalidations_total", "/fresh/:id", ""}:    1,
		{"routecache_bypasses_total", "/off", "no-cache-route"}: 1,
		{"routecache_refresh_failures_total", "/stale/:id", ""}: 1,
	})
}

func TestFiguresOfChecks(t *testing.T) {
	a := start(t, w3c, true)
	a.do(http.MethodGet, "/checked")
	a.price.Add(1)
	a.do(http.MethodGet, "/checked")

	want := map[series]int64{
		{"routecache_verified_total", "/checked", ""}:                    1,
		{"routecache_wrong_hits_total", "/checked", ""}:                  1,
		{"routecache_findings_total", "/checked", string(core.Outdated)}: 1,
	}
	assert.EventuallyWithT(t, func(c *assert.CollectT) {
		figures := a.collect()
		assert.Subset(c, figures, want)
		assert.Equal(c, a.scrape(), figures)
	}, time.Minute, 20*time.Millisecond)
}

func TestFiguresOfSeveralCachesAddUp(t *testing.T) {
	a := start(t, w3c, true)
	other, err := core.New(core.Config{})
	require.NoError(t, err)
	defer other.Close()
	_, err = otelcache.Instrument(other, a.config)
	require.NoError(t, err)

	for _, cache := range []*core.Cache{a.cache, other} {
		require.NoError(t, cache.Invalidate(t.Context(), "news"))
	}
	assert.EqualValues(t, 2, a.collect()[series{name: "routecache_invalidations_total"}])
}
