package read

import (
	"net/http"
	"strconv"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/downstream"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/telemetry"
)

// deliverStored answers with the record that the lookup found.
func (r *read) deliverStored(found *found) {
	r.learnRoute(found.Record.Response.Route)
	view := response.View{Age: found.Age, Aged: true}
	if overdue := found.Age - found.life.TTL; overdue < 0 {
		r.count(telemetry.Hit, policy.None)
	} else {
		r.count(telemetry.StaleHit, policy.None)
		view.Note = cacheName + "; hit; ttl=-" + strconv.FormatInt(int64(overdue/time.Second)+1, 10) + "; detail=stale"
	}
	r.deliver(found.Record, &view, r.Policy.ControlOf(&found.Record.Response.Content, found.life))
}

// deliverStandIn answers with the old copy, because the handler failed with this status.
func (r *read) deliverStandIn(found *found, status int) {
	r.count(telemetry.StaleHit, policy.HandlerError)
	r.deliver(found.Record, standInView(found, status), r.Policy.ControlOf(&found.Record.Response.Content, found.life))
}

func standInView(found *found, status int) *response.View {
	note := cacheName + "; fwd=stale"
	if status != 0 {
		note += "; fwd-status=" + strconv.Itoa(status)
	}
	return &response.View{Note: note + "; detail=stale-if-error", Age: time.Since(found.Record.Response.Born), Aged: true}
}

// deliverShared gives a waiter's client what another request's handler just made, error and all.
func (r *read) deliverShared(a *answer, note string) {
	shared := a.record.Response
	view, control := response.View{Note: note, Unstored: !hasLifetime(a.why)}, shared.Control
	if view.Unstored {
		control = response.Control{}
	}
	if a.unwritten {
		h, label := r.x.Writer().Header(), r.label(0, control)
		shared.SetHeaders(h, &view)
		label.Apply(h, 0)
	} else {
		r.deliver(a.record, &view, control)
	}
	r.handOver(a)
}

// hasLifetime reports whether a response is sent as a stored one is, with a lifetime, a validator and
// an encoding. One that only failed to reach the store still is.
func hasLifetime(why policy.Reason) bool { return why == policy.None || why == policy.StoreError }

// handOver leaves the framework as the handler behind an answer left its own.
func (r *read) handOver(a *answer) {
	if a.committed {
		seam.Commit(r.x.Writer())
	}
	if a.err != nil {
		r.x.Fail(a.err)
	}
}

// deliver sends a record to this request's client, and has the gate tell caches downstream its terms.
func (r *read) deliver(record *store.Record, view *response.View, control response.Control) {
	w, gate := r.outlet()
	label := &r.at.Note.Label
	if gate != r.at.Gate {
		label = new(downstream.Label)
	}
	r.setLabel(label, record.Response.Status, control)
	gate.Listen(label)
	r.send(w, record, view)
}

// outlet returns the writer for the response, and the last gate on its way.
func (r *read) outlet() (http.ResponseWriter, *capture.Gate) {
	if r.at.Gate != nil {
		return r.x.Writer(), r.at.Gate
	}
	own := capture.NewGate(r.x.Writer(), nil)
	return own, own
}

func (r *read) label(status int, control response.Control) (label downstream.Label) {
	r.setLabel(&label, status, control)
	return label
}

func (r *read) setLabel(label *downstream.Label, status int, control response.Control) {
	*label = downstream.Label{Status: status}
	if r.Policy.SetTerms(&label.Terms, &r.id.Request, control); control.Public != "" && r.unguarded.Load() {
		label.Control, label.Private = policy.AskEachTime, true
	}
}

func (r *read) send(w http.ResponseWriter, record *store.Record, view *response.View) {
	view.Traits, view.Encoder = r.id.Traits, r.Policy.Encoder
	if r.at.Screened() && !r.uncompressed.Load() {
		view.Screened, view.Encoder = true, nil
	}
	if record.Response.Send(w, r.req, view) {
		if resizer, ok := r.Store.(store.Resizer); ok {
			resizer.Resized(record)
		}
	}
}

// refuse answers with an error of the cache's own.
func (r *read) refuse(status int, why policy.Reason) {
	w := r.x.Writer()
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Add("Cache-Status", cacheName+"; detail="+why.String())
	text := "the request was cancelled before its response was ready"
	if why == policy.OnlyIfCached {
		text = "no stored response can answer this request"
	}
	r.count(telemetry.Bypass, why)
	http.Error(w, text, status)
}

// The rest builds Cache-Status lines (RFC 9211).

const cacheName = "routecache"

func bypassNote(why policy.Reason) string { return cacheName + "; fwd=bypass; detail=" + why.String() }

func forwardNote(found *found, forced bool, params string, why policy.Reason) string {
	cause := "uri-miss"
	switch {
	case found.Record != nil && (forced || found.fresh()):
		cause = "request"
	case found.Record != nil:
		cause = "stale"
	case found.Sibling != nil:
		cause = "vary-miss"
	case params == "; stored": // by far the most common
		return cacheName + "; fwd=uri-miss; stored"
	}
	if why != policy.None {
		params += "; detail=" + why.String()
	}
	return cacheName + "; fwd=" + cause + params
}
