package core

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

const (
	// maxWaits is how many flights a request waits for before it runs the handler alone.
	maxWaits = 4
	// uncollapsedTTL is how long a key stops collapsing after an answer that could not be shared.
	uncollapsedTTL = 30 * time.Second
)

// run is one run of a handler that others can wait for.
type run = flight.Flight[flightDetails, *answer]

type flightDetails struct {
	at                 moment
	name               string // which requests may share it
	key                string
	tags               []string
	method, url, route string
	refresh            bool
}

// answer is how a flight ended, for its waiters.
type answer struct {
	// record is the response to share. If it is nil, the waiters do as then says.
	record *store.Record
	then   sequel
	at     moment // when the handler began
	why    reason // why the record was not stored, or none

	failed    bool // a 5xx, an error or a panic
	status    int
	err       error
	unwritten bool // the handler left it to the framework to write the response
	committed bool
}

type sequel uint8

const (
	lookAgain sequel = iota
	runAlone
	goFurtherIn
	giveUp
)

// board joins the flight that will answer this request, or starts one for the caller to lead.
func (v *visit) board(found *finding) (f *run, leading bool) {
	c, d := v.cache, v.flightDetails(found, false)
	switch {
	case v.alone || v.waits >= maxWaits || v.client != nil && v.client.NoStore || c.notes.Has(0, d.name):
		v.alone = true
		return c.flights.Lead("", d), true
	case v.forced: // an earlier flight may have read what the caller wants replaced
		return c.flights.Lead(d.name, d), true
	}
	if v.waits == 0 {
		v.since = found.at
	}
	for {
		// A write may have overtaken the flight. Then it goes on for those already aboard, and this
		// request starts another in its place.
		if f, leading = c.flights.Enter(d.name, f, d); leading ||
			time.Since(f.Started) < c.cfg.MaxWait && v.mayUse(f.Details.at, f.Details.tags, d.key) {
			return f, leading
		}
		f.Leave()
	}
}

// mayUse reports whether work on a key, begun at a moment, is new enough for this request.
func (v *visit) mayUse(begun moment, tags []string, key string) bool {
	return v.since.coveredBy(begun) || v.cache.unchanged(v.ctx, begun.stamp, append(slices.Clip(tags), key))
}

func (v *visit) flightDetails(found *finding, refresh bool) flightDetails {
	d := flightDetails{
		at: found.at, key: string(v.key), tags: v.routeTags(), method: v.r.Method, route: v.route.name, refresh: refresh,
	}
	if d.name, d.url = d.key, d.key; len(d.key) != len(v.keys.URL()) || v.policy.keyFunc != nil {
		d.url = string(v.keys.URL())
	}
	if found.sibling || v.regrouped {
		vary := found.vary
		if v.regrouped {
			vary = v.regroup
		}
		_, variantKey := v.keys.Variant(v.r.Header, vary, v.traits)
		d.name = string(variantKey)
	}
	d.name += v.peculiarities(refresh)
	return d
}

// peculiarities is what a handler may act on although it is not in the key. Requests that differ in
// it do not share a flight, so a 304 or a 206 reaches only those who asked for the same.
func (v *visit) peculiarities(refresh bool) string {
	var s strings.Builder
	if v.depth > 0 {
		s.WriteString(strings.Repeat("\n>", v.depth))
	}
	if v.policy.origin && v.traits&key.Authorized != 0 {
		s.WriteString("\nauthorized")
	}
	if refresh { // its copy of the request is a plain one
		return s.String()
	}
	if v.r.Method == http.MethodHead {
		s.WriteString("\nHEAD")
	}
	if v.traits&(key.Conditional|key.Ranged) != 0 {
		for _, name := range conditionHeaders {
			s.WriteString("\n" + strings.Join(v.r.Header[name], ","))
		}
	}
	return s.String()
}

// conditionHeaders can make a handler send less than the whole response.
var conditionHeaders = []string{"If-None-Match", "If-Modified-Since", "If-Range", "Range"}

// await waits for a flight, and answers from it if it can.
func (v *visit) await(f *run, found *finding) (answered bool) {
	v.waits++
	timeout := time.NewTimer(v.cache.cfg.MaxWait)
	defer timeout.Stop()
	select {
	case <-f.Done():
		f.Leave()
		return v.accept(f.Result(), found)
	case <-timeout.C:
		f.Leave()
		v.alone = true
		return false
	case <-v.ctx.Done():
		f.Leave()
		v.leave(found)
		return true
	}
}

// leave answers a request whose context ended while it waited. If a time-out further out ended it,
// the client is still there, and would take silence for an empty 200.
func (v *visit) leave(found *finding) {
	if !errors.Is(v.ctx.Err(), context.DeadlineExceeded) {
		v.refuse(http.StatusServiceUnavailable, cancelled)
	} else if old := v.fallback(found, 0); old != nil {
		v.serveFallback(old, 0)
	} else {
		v.refuse(http.StatusGatewayTimeout, cancelled)
	}
}

// accept answers the request from the end of a flight, or prepares it to look again.
func (v *visit) accept(a *answer, found *finding) (answered bool) {
	if a.failed {
		if old := v.fallback(found, a.status); old != nil {
			v.serveFallback(old, a.status)
			return true
		}
	}
	if a.record == nil {
		switch a.then {
		case goFurtherIn:
			v.pass(none)
			return true
		case giveUp:
			v.refuse(http.StatusServiceUnavailable, cancelled)
			return true
		case runAlone:
			v.alone = true
		case lookAgain:
		}
		return false
	}

	shared := a.record.Response
	if digest, _ := v.keys.Variant(v.r.Header, shared.Vary, v.traits); string(digest) != shared.Variant {
		v.regrouped, v.regroup = true, shared.Vary
		return false
	}
	if v.policy.keyFunc == nil && v.route.name != "" && shared.Route != v.route.name {
		v.alone = true
		return false
	}
	// The handler may have added tags that were unknown when this request joined.
	if !v.mayUse(a.at, slices.Concat(a.record.Tags, v.tags), a.record.Key) {
		return false
	}
	if v.route.name == "" {
		v.route = v.cache.stats.route(shared.Route)
	}
	v.count(collapsed, a.why)
	v.reply(a, &response.View{Note: forwardNote(found, v.forced, "; collapsed", a.why)})
	return true
}
