package read

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/http"
	"sync/atomic"

	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/replay"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/verify"
)

// This file is what a read tells the checker, and how it runs the checker's replays.

// verifies reports whether any of the route's hits are checked.
func (r *read) verifies() bool { return r.Policy.Verify > 0 || r.Checker.Testing() }

// drawForCheck reports whether this hit is among the route's share. It draws once.
func (r *read) drawForCheck() bool {
	if !r.drawn && r.verifies() {
		r.drawn, r.checked = true, rand.Float64() < r.Policy.Verify || r.Checker.Testing()
	}
	return r.checked
}

// verifyHit hands the route's share of fresh hits to the checker.
func (r *read) verifyHit(found *found) {
	if found.fresh() && r.drawForCheck() && r.Checker.HasRoom() {
		if request := r.copyForChecks(); request != nil {
			r.Checker.Verify(&verify.Read{Route: r.checkedRoute(), Request: request, Record: found.Record, At: found.At.Stamp})
		}
	}
}

func (r *read) checkedRoute() verify.Route { return verify.Route{Name: r.route.Name, Policy: r.Policy} }

// tellChecker tells it of a fill that has settled.
func (f *fill) tellChecker() {
	r, o := f.read, f.outcome
	if r.Policy.Identity != nil {
		r.Checker.Identified(r.route.Name)
	}
	if o.why != policy.None {
		return
	}
	if f.witness != nil {
		r.Checker.Filled(&verify.Read{Route: r.checkedRoute(), Request: f.witness, Record: o.record, At: o.began.Stamp})
	}
	if r.id.Personal && r.id.Traits&key.Cookie != 0 && r.Policy.Identity == nil {
		r.Checker.MissedWithCookies(r.checkedRoute(), verify.Miss{URL: f.flight.Details.URL, Header: r.id.Header(), Body: o.record.Response.Body})
	}
}

// tellOfNoIdentity tells the checker of a request for which PerUser found none.
func (r *read) tellOfNoIdentity() {
	if r.route.Hits() > 0 { // perhaps of another instance's entries
		r.Checker.Identified(r.route.Name)
	} else {
		r.Checker.NoIdentity(r.checkedRoute(), r.id.Private)
	}
}

// copyForChecks returns the request in a form that outlives it, or nil if no copy would be faithful.
func (r *read) copyForChecks() *verify.Request {
	copied := replay.Of(r.x, r.at.Note, r.id.Body)
	if copied == nil {
		r.Checker.Lost(r.route.Name)
		return nil
	}
	rd, link, depth, route, ownKey := r.Reader, r.Telemetry.Link(r.ctx), r.at.Depth(), r.route.Name, string(r.id.Key)
	request := &verify.Request{Header: copied.Header(), BodySize: len(r.id.Body)}
	request.Method, request.Query = copied.Line()
	request.Send = func(ctx context.Context, stored *response.Response, header http.Header, query string) *verify.Answer {
		return (&probe{depth: depth, route: route, key: ownKey, stored: stored}).send(ctx, rd, copied.With(header.Clone(), query), link)
	}
	return request
}

// probe is a check's replay. The annotation that it reaches runs the handler, and stores nothing.
// It implements arrival.Replay.
type probe struct {
	depth      int
	route, key string
	stored     *response.Response

	answer atomic.Pointer[verify.Answer]
}

func (p *probe) Depth() int { return p.depth }

func (p *probe) send(until context.Context, rd *Reader, copied *replay.Copy, link telemetry.Link) *verify.Answer {
	ctx, cancel := context.WithTimeout(copied.Context(), rd.RefreshTimeout)
	defer cancel()
	defer context.AfterFunc(until, cancel)()
	client := capture.NewSink()
	ctx, endTrace := link.Start(ctx, "verify", p.route, copied.Header())
	err := cmp.Or(copied.Send(ctx, rd.Tracker, client, p), ctx.Err())
	if endTrace(err); err != nil {
		return &verify.Answer{Status: http.StatusInternalServerError}
	}
	a := p.answer.Load()
	if a != nil && a.Status == 0 { // the application has made a response of the handler's error
		if a.Status = client.Status; a.Status < http.StatusBadRequest {
			return nil
		}
	}
	return a
}

// arrive runs the handler, if the copy would have been given the entry that is being checked.
func (p *probe) arrive(r *read) {
	if r.at.Depth() > p.depth {
		r.pass(policy.None)
		return
	}
	if _, same := r.id.Match(p.stored); !same || string(r.id.Key) != p.key || r.route.Name != p.route && r.route.Name != "" && p.route != "" {
		r.x.Writer().WriteHeader(http.StatusNoContent) // nobody wants this response, and it is no failure
		return
	}
	a, _ := r.runWatched(r.x.Writer(), capture.Hold)
	p.answer.Store(a)
}

// onlooker records a run of the handler that nobody waits for. It implements capture.Judge.
type onlooker struct {
	arrival.Scope
	mode   capture.Mode
	broken atomic.Bool
}

func (o *onlooker) Head() capture.Mode { return o.mode }
func (o *onlooker) ClientGone()        { o.broken.Store(true) }
func (o *onlooker) Turn(capture.Turn)  {}
func (o *onlooker) Stalled()           {}
func (o *onlooker) Spilling()          {}

// runWatched runs the handler uncached. Its answer is nil if it is not whole, and has no status if the
// handler left the response to the application.
func (r *read) runWatched(w http.ResponseWriter, mode capture.Mode) (_ *verify.Answer, takenOver bool) {
	r.ran = true
	o, rec := &onlooker{mode: mode}, new(capture.Recorder)
	r.Tracker.EnterAnnotation(r.ctx, &o.Scope, r.req, r.at, nil)
	defer o.Leave()
	rec.Start(w, o, r.Policy.MaxBodyBytes)
	result := seam.Run(r.x, rec, r.req.WithContext(&o.Scope))
	if rec.Status == 0 && result.Status != 0 && result.Err == nil {
		rec.WriteHeader(result.Status)
	}
	r.learnRoute(result.Route)

	a := &verify.Answer{Status: rec.Status, Fields: rec.Fields, Body: rec.Body()}
	failedLate := rec.LateError() != 0 || result.Err != nil && rec.Status != 0 && rec.Status < http.StatusBadRequest
	switch {
	case failedLate || r.ctx.Err() != nil || o.broken.Load():
		a.Status = http.StatusInternalServerError
	case rec.Mode() == capture.Pass || r.req.Method == http.MethodHead || policy.AnswersCondition(rec.Status):
		a = nil
	}
	rec.Release()
	r.handOver(&answer{err: result.Err, committed: rec.Committed})
	return a, o.IsTakenOver()
}
