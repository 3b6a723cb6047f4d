package read

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/downstream"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/nesting"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
)

// read is one request at one annotation. Reads are pooled: whatever keeps one past serve sets kept.
type read struct {
	state
	id       lookup.Identity
	evidence evidence
}

type state struct {
	*Annotation
	x     seam.Exchange
	req   *http.Request
	ctx   context.Context
	at    arrival.Position
	route *telemetry.Route

	writer http.ResponseWriter // the exchange's, when the read began
	header http.Header         // its header

	transcript []byte        // nil if the read can repeat no other
	selected   *selectors    // those that it covers
	repeated   *store.Record // what answered it, if it has

	drawn, checked bool // for a check

	shadowed policy.Reason // under Shadow, what the read would have been
	forced   bool          // the handler must run whatever is stored
	tags     []string      // from routeTags
	lacking  string        // a tag template that the route cannot fill

	since     validity.Moment // of the first lookup: no answer may be older
	regroup   []string        // what selects this request's variant, by an answer that was not for it,
	regrouped bool            // if there was one
	alone     bool            // it may not wait for another request
	waits     int
	ran       bool // the rest of the chain was called
	kept      bool
}

var reads = sync.Pool{New: func() any { return new(read) }}

// Serve answers a read. It returns true if it did so without running the rest of the chain.
func (a *Annotation) Serve(x seam.Exchange, g *seam.Glance, at *arrival.Position) (answered bool) {
	r, _ := reads.Get().(*read)
	r.Annotation, r.x, r.req, r.route = a, x, g.Request, a.counts(g.Route)
	r.at, r.ctx, r.writer, r.header = *at, r.req.Context(), x.Writer(), g.Header
	r.serve()
	if answered = !r.ran; !r.kept && !r.id.Keys.Oversized() {
		if r.state = (state{}); !answered {
			r.evidence = evidence{}
		}
		r.id.Reset()
		reads.Put(r)
	}
	return answered
}

// serve is the way of every read: key, look up, then deliver, wait for another's fill, or fill.
func (r *read) serve() {
	if r.belongsFurtherIn() {
		r.pass(policy.None)
		return
	}
	if why := r.admit(); why != policy.None {
		r.pass(why)
		return
	}
	if r.repeat() {
		return
	}
	if why := r.identify(); why != policy.None {
		r.pass(why)
		return
	}
	if replay, ok := r.at.Replay().(interface{ arrive(*read) }); ok { // a refresh or a probe
		replay.arrive(r)
		return
	}
	if r.Policy.Shadow {
		r.shadow()
		return
	}
	for {
		var found found
		r.lookup(&found)
		if r.mayServe(&found) {
			r.deliverStored(&found)
			r.remember(&found)
			r.verifyHit(&found)
			return
		}
		if r.id.Client != nil && r.id.Client.OnlyIfCached {
			r.Clock.Forgo(&r.at.Note.Request, false)
			r.refuse(http.StatusGatewayTimeout, policy.OnlyIfCached)
			return
		}
		// fill and wait return false when the answer must be looked for again: another request has
		// stored it, or the one that this request waited for made none that it can use.
		if f, leading := r.joinFlight(&found); leading && r.fill(f, &found) || !leading && r.wait(f, &found) {
			return
		}
	}
}

// belongsFurtherIn reports whether an annotation inside this one is known to decide the request.
func (r *read) belongsFurtherIn() bool {
	if replay := r.at.Replay(); replay != nil {
		return r.at.Depth() < replay.Depth()
	}
	return r.place.IsOuter(r.req, r.route.Name)
}

// admit reads the request's headers, or returns why the route does not cache it.
func (r *read) admit() policy.Reason {
	p, id := r.Policy, &r.id
	switch {
	case p.Off:
		return policy.NoCacheRoute
	case r.at.Trace != nil && !r.at.Watched:
		return policy.MissingUse
	case r.at.Note == nil:
		if r.Tracker.Lost() {
			r.WarnOfMissingUse(r.route.Name)
		}
		return policy.MissingUse
	case p.Skip != nil && lookup.Ask(p.Skip, policy.Call{Request: r.req, Exchange: r.x}):
		return policy.Skipped
	}
	if r.at.Watched {
		id.Sent = r.at.Note.URI
	}
	id.Scan(p, r.req)
	id.Negotiated = r.negotiates.Load() && r.negotiating.Has(r.place.ID, r.chain())
	return policy.None
}

// identify gives the request its key, or returns why it has to go to the handler uncached.
func (r *read) identify() policy.Reason {
	p, id, call := r.Policy, &r.id, policy.Call{Request: r.req, Exchange: r.x}
	if why := id.Identify(call); why != policy.None {
		return why
	}

	switch h := r.req.Header; {
	case id.Traits&key.Upgrade != 0 && !httprule.HasMember(h["Upgrade"], "h2c"):
		return policy.Upgrade
	case id.Traits&key.Precondition != 0: // only the handler can judge these (RFC 9111, 4.3.2)
		return policy.Precondition
	case id.Traits&key.Ranged != 0 && httprule.RangeTooLong(h["Range"]):
		return policy.RangeTooLong
	case p.IssuesCookie(h, r.header):
		id.Private = true
		return policy.SetCookie
	}
	if id.Traits&key.Directed != 0 && (p.HonorClient || p.Origin) {
		asked := httprule.RequestDirectives(r.req.Header)
		if !p.HonorClient {
			asked = httprule.Directives{NoStore: asked.NoStore}
		}
		id.Client, r.forced = &asked, asked.NoCache
	}
	r.forced = p.Force != nil && lookup.Ask(p.Force, call) || r.forced
	return policy.None
}

// mayServe reports whether the record found may answer now. It starts the refresh of a stale one.
func (r *read) mayServe(found *found) bool {
	if found.Record == nil || r.forced {
		return false
	}
	use := policy.UseOf(&found.life, found.Age, r.id.Client)
	return use == policy.Serve || use == policy.ServeStale && r.refreshBehind(found)
}

// pass runs the rest of the chain uncached. With no reason it says nothing of that, since an
// annotation inside will.
func (r *read) pass(why policy.Reason) {
	r.ran = true
	s := new(arrival.Scope)
	r.Tracker.EnterAnnotation(r.ctx, s, r.req, r.at, nil)
	defer s.Leave()
	inner := r.req.WithContext(s)
	if why == policy.None {
		seam.Proceed(r.x, nil, inner)
		return
	}

	w, p, private := r.x.Writer(), r.Policy, r.id.Private && !r.Policy.Shadow // label may outlive the read
	var labelled atomic.Bool
	label := func(status int) {
		if !s.IsTakenOver() && labelled.CompareAndSwap(false, true) {
			h := w.Header()
			h.Add("Cache-Status", bypassNote(why))
			if private && len(h["Cache-Control"]) == 0 {
				h.Set("Cache-Control", "private")
			} else if !p.Off && !p.Origin && !p.Shadow {
				downstream.EndLifetime(h, status)
			}
		}
	}
	result := seam.Proceed(r.x, capture.NewGate(w, capture.OnStatus(label)), inner)
	if !s.IsTakenOver() {
		label(result.Status)
		r.learnRoute(result.Route)
		r.count(telemetry.Bypass, why)
	}
}

func (r *read) chain() string { return nesting.Chain(r.req, r.route.Name) }

// learnRoute names the route, for a router that matches it only after this annotation.
func (r *read) learnRoute(name string) {
	if r.route.Name == "" && name != "" {
		r.route = r.Telemetry.Route(name)
	}
}

// routeTags returns the tags that an entry for this request gets from its path, its route and its session.
func (r *read) routeTags() []string {
	if r.tags == nil {
		tags := r.Resources.AppendPaths(make([]string, 0, 2+len(r.Policy.Tags)), r.req)
		tags, r.lacking = tag.AppendFilled(tags, r.Policy.Tags, r.x)
		r.tags = tag.AppendSessions(tags, r.id.Header()["Cookie"], r.Policy.SplitsBy)
	}
	return r.tags
}

// forStore returns the context for this request's calls to the store.
func (r *read) forStore(ctx context.Context) context.Context {
	return r.Clock.For(ctx, &r.at.Note.Request)
}

// count counts and logs the read. A replay is no read: it has counts of its own.
func (r *read) count(outcome telemetry.Outcome, why policy.Reason) {
	if r.at.Replay() != nil {
		return
	}
	if r.shadowed != policy.None {
		outcome, why = telemetry.Bypass, r.shadowReason(why)
	}
	if r.route.Count(outcome, why); why == policy.NoIdentity {
		r.tellOfNoIdentity()
	}
	r.Telemetry.TraceRead(r.ctx, outcome, why)
	if why == policy.MissingParam {
		r.Telemetry.WarnOfTemplate(r.route.Name, r.lacking, "the route is not cached")
	}
	if r.Telemetry.Debugging(r.ctx) {
		url := r.req.URL.EscapedPath() // a query is logged only in its keyed form, which hides credentials
		if r.id.Key != nil {
			url = string(r.id.Keys.URL())
		} else if r.repeated != nil {
			url = r.repeated.Response.URL
		}
		r.Telemetry.LogRead(r.ctx, outcome, why, r.req.Method, r.route.Name, url)
	}
}
