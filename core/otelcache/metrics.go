package otelcache

import (
	"context"
	"errors"
	"strconv"
	"unicode/utf8"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/routecache/routecache/core"
)

// instruments are the figures that package metrics gives Prometheus.
type instruments struct {
	reads, bypasses, refreshes, refreshFailures, evictions, invalidations, storeErrors, slowStoreCalls metric.Int64Observable

	entries, size, verified, wrongHits, findings metric.Int64Observable
}

// observe has the meter read the cache's figures at each collection.
func observe(cache *core.Cache, meter metric.Meter) (metric.Registration, error) {
	var (
		all    []metric.Observable
		failed error
	)
	keep := func(instrument metric.Int64Observable, err error) metric.Int64Observable {
		all, failed = append(all, instrument), errors.Join(failed, err)
		return instrument
	}
	counter := func(name, unit, help string) metric.Int64Observable {
		return keep(meter.Int64ObservableCounter("routecache."+name, metric.WithUnit(unit), metric.WithDescription(help)))
	}
	level := func(name, unit, help string) metric.Int64Observable { // not a gauge, since levels add up
		return keep(meter.Int64ObservableUpDownCounter("routecache."+name, metric.WithUnit(unit), metric.WithDescription(help)))
	}
	in := &instruments{
		reads:           counter("reads", "{request}", "Reads of annotated routes, by how they were answered."),
		bypasses:        counter("bypasses", "{request}", "Reads that stored nothing, by the reason in Cache-Status."),
		refreshes:       counter("refreshes", "{refresh}", "Background refreshes started."),
		refreshFailures: counter("refresh_failures", "{refresh}", "Background refreshes that failed."),
		evictions:       counter("evictions", "{entry}", "Entries dropped to make room."),
		invalidations:   counter("invalidations", "{invalidation}", "Writes and calls that invalidated, however many entries each reached."),
		storeErrors:     counter("store_errors", "{error}", "Operations on the store that failed."),
		slowStoreCalls:  counter("slow_store_calls", "{call}", "Calls that Redis was slow to answer."),
		entries:         level("entries", "{entry}", "Entries in this instance's memory."),
		size:            level("size", "By", "Memory that this instance's entries take."),
		verified:        counter("verified", "{hit}", "Hits and would-be hits that were compared with the handler's answer."),
		wrongHits:       counter("wrong_hits", "{hit}", "Compared hits that were wrong."),
		findings:        counter("findings", "{finding}", "Times that a mistake in the set-up was found, by its kind."),
	}
	if failed != nil {
		return nil, failed
	}
	return meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		routes := cache.Stats().Routes
		if _, ok := routes[""]; !ok {
			in.observeRoute(o, "", core.Counts{}) // so that a sum over an idle cache is zero, not absent
		}
		for route, counts := range routes {
			in.observeRoute(o, route, counts)
		}
		for _, f := range cache.Findings() {
			o.ObserveInt64(in.findings, f.Count, metric.WithAttributes(withRoute(f.Route, kindKey.String(string(f.Kind)))...))
		}
		return nil
	}, all...)
}

func (in *instruments) observeRoute(o metric.Observer, route string, counts core.Counts) {
	send := func(instrument metric.Int64Observable, value int64, attrs ...attribute.KeyValue) {
		o.ObserveInt64(instrument, value, metric.WithAttributes(withRoute(route, attrs...)...))
	}

	var bypassed int64
	for reason, n := range counts.Bypasses {
		bypassed += n
		send(in.bypasses, n, reasonKey.String(reason))
	}
	send(in.reads, counts.Hits, resultKey.String("hit"))
	send(in.reads, counts.StaleHits, resultKey.String("stale"))
	send(in.reads, counts.Misses, resultKey.String("miss"))
	send(in.reads, counts.Collapsed, resultKey.String("collapsed"))
	send(in.reads, bypassed, resultKey.String("bypass"))
	send(in.refreshes, counts.Refreshes)
	send(in.refreshFailures, counts.RefreshFailures)
	send(in.evictions, counts.Evictions)
	send(in.invalidations, counts.Invalidations)
	send(in.storeErrors, counts.StoreErrors)
	if counts.SlowStoreCalls > 0 { // only one template has any
		send(in.slowStoreCalls, counts.SlowStoreCalls)
	}
	send(in.entries, counts.Entries)
	send(in.size, counts.Bytes)
	if counts.Verified+counts.WrongHits > 0 {
		send(in.verified, counts.Verified)
		send(in.wrongHits, counts.WrongHits)
	}
}

// withRoute adds the route to attributes, if it is known.
func withRoute(route string, attrs ...attribute.KeyValue) []attribute.KeyValue {
	if route == "" {
		return attrs
	}
	if !utf8.ValidString(route) { // OTLP would refuse the whole export
		route = strconv.Quote(route)
	}
	return append(attrs, routeKey.String(route))
}
