package metrics

import (
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// fixed is the collector with given counts in place of a cache's.
type fixed struct {
	collector
	route  string
	counts core.Counts
}

func (f fixed) Collect(out chan<- prometheus.Metric) { collectRoute(out, f.route, f.counts) }

func TestEachCountHasItsMetric(t *testing.T) {
	c := fixed{route: "/a", counts: core.Counts{
		Hits: 1, StaleHits: 2, Misses: 3, Collapsed: 4, Bypasses: map[string]int64{"status": 20, "vary": 30},
		Refreshes: 5, RefreshFailures: 6, Evictions: 7, Invalidations: 8, StoreErrors: 9, Entries: 10, Bytes: 11,
		SlowStoreCalls: 12,
	}}
	problems, err := testutil.CollectAndLint(c)
	require.NoError(t, err)
	assert.Empty(t, problems)

	assert.NoError(t, testutil.CollectAndCompare(c, strings.NewReader(`
# HELP routecache_reads_total Reads of annotated routes, by how they were answered.
# TYPE routecache_reads_total counter
routecache_reads_total{result="hit",route="/a"} 1
routecache_reads_total{result="stale",route="/a"} 2
routecache_reads_total{result="miss",route="/a"} 3
routecache_reads_total{result="collapsed",route="/a"} 4
routecache_reads_total{result="bypass",route="/a"} 50
# HELP routecache_bypasses_total Reads that stored nothing, by the reason in Cache-Status.
# TYPE routecache_bypasses_total counter
routecache_bypasses_total{reason="status",route="/a"} 20
routecache_bypasses_total{reason="vary",route="/a"} 30
# HELP routecache_refreshes_total Background refreshes started.
# TYPE routecache_refreshes_total counter
routecache_refreshes_total{route="/a"} 5
# HELP routecache_refresh_failures_total Background refreshes that failed.
# TYPE routecache_refresh_failures_total counter
routecache_refresh_failures_total{route="/a"} 6
# HELP routecache_evictions_total Entries dropped to make room.
# TYPE routecache_evictions_total counter
routecache_evictions_total{route="/a"} 7
# HELP routecache_invalidations_total Writes and calls that invalidated, however many entries each reached.
# TYPE routecache_invalidations_total counter
routecache_invalidations_total{route="/a"} 8
# HELP routecache_slow_store_calls_total Calls that Redis was slow to answer.
# TYPE routecache_slow_store_calls_total counter
routecache_slow_store_calls_total{route="/a"} 12
# HELP routecache_store_errors_total Operations on the store that failed.
# TYPE routecache_store_errors_total counter
routecache_store_errors_total{route="/a"} 9
# HELP routecache_entries Entries in this instance's memory.
# TYPE routecache_entries gauge
routecache_entries{route="/a"} 10
# HELP routecache_size_bytes Memory that this instance's entries take.
# TYPE routecache_size_bytes gauge
routecache_size_bytes{route="/a"} 11
`)))
}

func TestTemplateThatIsNotUTF8IsQuoted(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(fixed{route: "/caf\xe9"})
	families, err := registry.Gather()
	require.NoError(t, err)
	assert.Equal(t, `"/caf\xe9"`, families[0].GetMetric()[0].GetLabel()[0].GetValue())
}
