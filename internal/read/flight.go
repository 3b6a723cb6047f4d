package read

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
)

const (
	// maxWaits is how many flights a request waits for before it runs the handler alone.
	maxWaits = 4
	// uncollapsedTTL is how long a key stops collapsing after an answer that could not be shared.
	uncollapsedTTL = 30 * time.Second
)

// sharedRun is one run of a handler that others can wait for.
type sharedRun = flight.Flight[Run, *answer]

// Run describes a run of a handler.
type Run struct {
	Method, URL, Route string
	Refresh            bool

	began validity.Moment // when its request arrived
	name  string          // which requests may share it
	key   string
	tags  []string
}

// answer is how a flight ended, for its waiters.
type answer struct {
	// record is the response to share. If it is nil, the waiters do as next says.
	record *store.Record
	next   nextStep
	began  validity.Moment
	why    policy.Reason // why the record was not stored, or None

	status    int
	err       error
	unwritten bool // the handler left it to the framework to write the response
	committed bool
}

type nextStep uint8

const (
	lookAgain nextStep = iota
	runAlone
	goFurtherIn
	giveUp
)

// nothing is the answer of a flight that has none.
var nothing = &answer{next: lookAgain}

// joinFlight joins the flight that will answer this request, or starts one for the caller to lead.
func (r *read) joinFlight(found *found) (f *sharedRun, leading bool) {
	run := r.describeRun(found, false)
	switch {
	case r.alone || r.waits >= maxWaits || r.id.Client != nil && r.id.Client.NoStore || r.uncollapsed.Has(0, run.name):
		r.alone = true
		return r.flights.Lead(r.ctx, "", &run), true
	case r.forced: // an earlier flight may have read what the caller wants replaced
		return r.flights.Lead(r.ctx, run.name, &run), true
	}
	if r.waits == 0 {
		r.since = found.At
	}
	for {
		// A write may have overtaken the flight. Then it goes on for those who already wait, and this
		// request starts another in its place.
		if f, leading = r.flights.Enter(r.ctx, run.name, f, &run); leading ||
			time.Since(f.Started) < r.MaxWait && r.Clock.Current(r.forStore(r.ctx), f.Details.began, r.since, run.key, f.Details.tags) {
			return f, leading
		}
		f.Leave()
	}
}

func (r *read) describeRun(found *found, refresh bool) Run {
	id := &r.id
	run := Run{Method: r.req.Method, Route: r.route.Name, Refresh: refresh, key: id.KeyText(), tags: r.routeTags()}
	if run.URL = run.key; len(run.key) != len(id.Keys.URL()) || r.Policy.KeyFunc != nil {
		run.URL = string(id.Keys.URL())
	}
	// Middleware may have loaded data for the handler at any time since the request arrived.
	if run.began = found.At; found.At.Stamp != (store.Stamp{}) {
		var err error
		run.began, err = r.Clock.Arrival(r.ctx, &r.at.Note.Request)
		r.Telemetry.StoreFailed(r.ctx, r.route, err)
	}

	switch {
	case r.regrouped:
		run.name, _ = id.Place(found.Slot, r.regroup, true)
	case found.Sibling != nil:
		run.name, _ = id.Place(found.Slot, found.Vary, true)
	default:
		run.name = run.key + found.Slot
	}
	run.name += r.flightSuffix(refresh)
	return run
}

// flightSuffix is what a handler may act on although it is not in the key. Requests that differ in
// it do not share a flight, so a 304 or a 206 reaches only those who asked for the same.
func (r *read) flightSuffix(refresh bool) string {
	var s strings.Builder
	for range r.at.Depth() {
		s.WriteString("\n>")
	}
	if r.Policy.Origin && r.id.Traits&key.Authorized != 0 {
		s.WriteString("\nauthorized")
	}
	if refresh { // its copy of the request is a plain one
		return s.String()
	}
	if r.req.Method == http.MethodHead {
		s.WriteString("\nHEAD")
	}
	if r.id.Traits&(key.Conditional|key.Ranged) != 0 {
		for _, name := range httprule.Conditions {
			s.WriteString("\n" + strings.Join(r.req.Header[name], ","))
		}
	}
	return s.String()
}

// wait waits for a flight, and answers from it if it can.
func (r *read) wait(f *sharedRun, found *found) (answered bool) {
	r.waits++
	r.Clock.Forgo(&r.at.Note.Request, false)
	timeout := time.NewTimer(r.MaxWait)
	defer timeout.Stop()
	select {
	case <-f.Done():
		f.Leave()
		return r.accept(f.Result(), found)
	case <-timeout.C:
		f.Leave()
		r.alone = true
		return false
	case <-r.ctx.Done():
		f.Leave()
		r.stopWaiting(found)
		return true
	}
}

// stopWaiting answers a request whose context ended while it waited. If a time-out further out ended
// it, the client is still there, and would take silence for an empty 200.
func (r *read) stopWaiting(found *found) {
	if !errors.Is(r.ctx.Err(), context.DeadlineExceeded) {
		r.refuse(http.StatusServiceUnavailable, policy.Cancelled)
	} else if old := r.standIn(found, http.StatusGatewayTimeout); old != nil {
		r.deliverStandIn(found, 0)
	} else {
		r.refuse(http.StatusGatewayTimeout, policy.Cancelled)
	}
}

// accept answers the request from the end of a flight, or prepares it to look again.
func (r *read) accept(a *answer, found *found) (answered bool) {
	if r.standIn(found, a.status) != nil {
		r.deliverStandIn(found, a.status)
		return true
	}
	if a.record == nil {
		switch a.next {
		case goFurtherIn:
			r.pass(policy.None)
			return true
		case giveUp:
			r.refuse(http.StatusServiceUnavailable, policy.Cancelled)
			return true
		case runAlone:
			r.alone = true
		case lookAgain:
		}
		return false
	}

	shared := a.record.Response
	if vary, ok := r.id.Match(shared); !ok {
		r.regrouped, r.regroup = true, vary
		return false
	}
	sameRoute := r.Policy.KeyFunc != nil || r.route.Name == "" || shared.Route == r.route.Name
	if !sameRoute || !r.Policy.Owns(&shared.Content, r.at.Depth()) ||
		r.Policy.KeyFunc != nil && !r.mayTake(shared, slices.Contains(a.record.Tags, r.tags[0])) {
		r.alone = true
		return false
	}
	// The handler may have added tags that were unknown when this request joined.
	if !r.Clock.Current(r.forStore(r.ctx), a.began, r.since, a.record.Key, slices.Concat(a.record.Tags, r.tags)) {
		return false
	}
	r.learnRoute(shared.Route)
	r.count(telemetry.Collapsed, a.why)
	r.deliverShared(a, forwardNote(found, r.forced, "; collapsed", a.why))
	return true
}
