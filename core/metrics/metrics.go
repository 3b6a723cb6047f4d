// Package metrics reports a cache's figures to Prometheus.
//
// Every metric has the label "route", which holds a route's template and never a URL. It is empty
// for what belongs to no known route, such as calls of Invalidate.
//
//	routecache_reads_total             by "result": hit, stale, miss, collapsed or bypass
//	routecache_bypasses_total          by "reason", as in Cache-Status
//	routecache_refreshes_total
//	routecache_refresh_failures_total
//	routecache_evictions_total
//	routecache_invalidations_total
//	routecache_store_errors_total
//	routecache_slow_store_calls_total  once Redis has been slow
//	routecache_entries
//	routecache_size_bytes
//	routecache_verified_total          on routes with Verify or Shadow
//	routecache_wrong_hits_total        likewise
//	routecache_findings_total          by "kind"
package metrics

import (
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/routecache/routecache/core"
)

var (
	reads           = describe("reads_total", "Reads of annotated routes, by how they were answered.", "result")
	bypasses        = describe("bypasses_total", "Reads that stored nothing, by the reason in Cache-Status.", "reason")
	refreshes       = describe("refreshes_total", "Background refreshes started.")
	refreshFailures = describe("refresh_failures_total", "Background refreshes that failed.")
	evictions       = describe("evictions_total", "Entries dropped to make room.")
	invalidations   = describe("invalidations_total", "Writes and calls that invalidated, however many entries each reached.")
	storeErrors     = describe("store_errors_total", "Operations on the store that failed.")
	slowStoreCalls  = describe("slow_store_calls_total", "Calls that Redis was slow to answer.")
	entries         = describe("entries", "Entries in this instance's memory.")
	size            = describe("size_bytes", "Memory that this instance's entries take.")
	verified        = describe("verified_total", "Hits and would-be hits that were compared with the handler's answer.")
	wrongHits       = describe("wrong_hits_total", "Compared hits that were wrong.")
	findings        = describe("findings_total", "Times that a mistake in the set-up was found, by its kind.", "kind")
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("routecache_"+name, help, append([]string{"route"}, labels...), nil)
}

// NewCollector returns a collector that reads the cache's Stats at each scrape, and so adds nothing
// to a request. To register several caches, give each a label with [prometheus.WrapRegistererWith].
// It panics if cache is nil.
func NewCollector(cache *core.Cache) prometheus.Collector {
	if cache == nil {
		panic("routecache: metrics: the cache is nil")
	}
	return collector{cache}
}

type collector struct{ cache *core.Cache }

// Describe sends all descriptions, also of metrics that have no series yet.
func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		reads, bypasses, refreshes, refreshFailures, evictions, invalidations, storeErrors, slowStoreCalls, entries, size,
		verified, wrongHits, findings,
	} {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	routes := c.cache.Stats().Routes
	if _, ok := routes[""]; !ok {
		collectRoute(out, "", core.Counts{}) // so that a sum over an idle cache is zero, not absent
	}
	for route, counts := range routes {
		collectRoute(out, route, counts)
	}
	for _, f := range c.cache.Findings() {
		out <- prometheus.MustNewConstMetric(findings, prometheus.CounterValue, float64(f.Count), routeLabel(f.Route), string(f.Kind))
	}
}

func routeLabel(route string) string {
	if !utf8.ValidString(route) { // Prometheus refuses such a label
		return strconv.Quote(route)
	}
	return route
}

func collectRoute(out chan<- prometheus.Metric, route string, counts core.Counts) {
	route = routeLabel(route)
	send := func(desc *prometheus.Desc, kind prometheus.ValueType, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, kind, float64(value), append([]string{route}, labels...)...)
	}

	var bypassed int64
	for reason, n := range counts.Bypasses {
		bypassed += n
		send(bypasses, prometheus.CounterValue, n, reason)
	}
	send(reads, prometheus.CounterValue, counts.Hits, "hit")
	send(reads, prometheus.CounterValue, counts.StaleHits, "stale")
	send(reads, prometheus.CounterValue, counts.Misses, "miss")
	send(reads, prometheus.CounterValue, counts.Collapsed, "collapsed")
	send(reads, prometheus.CounterValue, bypassed, "bypass")
	send(refreshes, prometheus.CounterValue, counts.Refreshes)
	send(refreshFailures, prometheus.CounterValue, counts.RefreshFailures)
	send(evictions, prometheus.CounterValue, counts.Evictions)
	send(invalidations, prometheus.CounterValue, counts.Invalidations)
	send(storeErrors, prometheus.CounterValue, counts.StoreErrors)
	if counts.SlowStoreCalls > 0 { // only one template has any
		send(slowStoreCalls, prometheus.CounterValue, counts.SlowStoreCalls)
	}
	send(entries, prometheus.GaugeValue, counts.Entries)
	send(size, prometheus.GaugeValue, counts.Bytes)
	if counts.Verified+counts.WrongHits > 0 {
		send(verified, prometheus.CounterValue, counts.Verified)
		send(wrongHits, prometheus.CounterValue, counts.WrongHits)
	}
}
