package read

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/validity"
)

// outcome is what a handler's run came to.
type outcome struct {
	answer
	tags       []string
	own        response.Fields // the headers that only the leader's client gets
	drops      []policy.Selection
	cause      error // of the handler's context, if that had ended
	broken     bool  // the handler failed after it had begun a successful response
	leaderGone bool
	complete   bool // record has the whole response
}

// finish runs when the handler has returned. It sends what was held back through w, on its way to the
// gate. The fill is settled there, before a slow client can hold anyone up.
func (f *fill) finish(w http.ResponseWriter, result seam.Result) {
	r, rec := f.read, &f.recorder
	if rec.Status == 0 && result.Status != 0 && result.Err == nil {
		rec.WriteHeader(result.Status)
	}
	held := rec.Mode() <= capture.Mute
	cancelled := errors.Is(context.Cause(f), flight.ErrCancelled)
	o, why, standsIn := f.conclude(result, held && cancelled)

	switch {
	case cancelled && held:
		rec.Discard()
		r.refuse(http.StatusServiceUnavailable, policy.Cancelled)
		return
	case cancelled:
		// It is too late for a 503, and a clean end would pass half a body off as the whole. A panic
		// would not do, since recovery middleware may swallow it.
		_ = http.NewResponseController(r.x.Writer()).SetWriteDeadline(time.Unix(1, 0))
	case standsIn:
		rec.Discard()
		r.deliverStandIn(&f.found, o.status)
		return
	}
	if held && !o.unwritten {
		rec.Discard()
		o.own.Apply(w.Header())
		r.send(w, o.record, &response.View{Unstored: !hasLifetime(why)})
	} else {
		rec.Release()
	}
	r.handOver(&o.answer)
}

// conclude judges the whole response, and settles the fill unless its header has yet to leave.
func (f *fill) conclude(result seam.Result, refused bool) (_ *outcome, _ policy.Reason, standsIn bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r, rec := f.read, &f.recorder
	r.learnRoute(result.Route)
	o := &f.room
	o.cause, o.complete = f.Err(), rec.Mode() != capture.Pass
	o.leaderGone = errors.Is(r.ctx.Err(), context.Canceled) || errors.Is(r.at.Note.Context.Err(), context.Canceled)
	o.began, o.err, o.committed = f.flight.Details.began, result.Err, rec.Committed
	lateError := rec.LateError()
	o.status, o.unwritten = cmp.Or(lateError, rec.Status, result.Status), rec.Status == 0 && o.complete
	o.broken = lateError != 0 || o.err != nil && rec.Status != 0 && rec.Status < http.StatusBadRequest
	o.drops = f.failureDrops()
	f.review(o)
	f.outcome = o
	if errors.Is(o.cause, context.DeadlineExceeded) && o.err == nil && o.status < http.StatusBadRequest {
		o.status = http.StatusGatewayTimeout // whatever it has written was cut short
	}
	if rec.Mode() <= capture.Mute && !f.standsIn && (!o.unwritten || o.err == nil) {
		f.standsIn = r.standIn(&f.found, o.status) != nil
	}

	switch {
	case refused:
		f.settled = true
	case f.standsIn:
		f.verdict.Why = policy.HandlerError
		f.settle()
	case o.unwritten:
		f.awaitError()
	default:
		if !f.listening && o.complete {
			f.listen()
		}
		if f.left || !o.complete {
			f.settle()
		}
	}
	return o, f.verdict.Why, f.standsIn
}

func (f *fill) judgeHead(status int, fields response.Fields, bodiless bool) {
	r, h := f.read, &f.head
	if h.Status, h.Fields, h.Bodiless = status, fields, bodiless; r.Policy.Origin {
		h.Received = time.Now()
	}
	f.verdict = r.Policy.JudgeHead(&r.id.Request, h)
}

// review completes the verdict, as far as the handler's part goes, and builds the record.
func (f *fill) review(o *outcome) {
	r, p, rec := f.read, f.read.Policy, &f.recorder
	content := response.Content{Status: rec.Status, Fields: rec.Fields, Body: rec.Body(), Method: cmp.Or(r.req.Method, http.MethodGet)}
	var added []string
	switch {
	case o.unwritten:
		// Middleware further out writes this response, from the error or from what the handler left
		// in the context. It is no empty 200.
		content.Fields = rec.Edits()
		f.judgeHead(o.status, content.Fields, false)
	case f.confirmed:
		added = f.freshen(&content)
	}
	if !o.complete {
		return
	}

	end := policy.End{
		Overrides: f.Overrides(), LacksParam: r.lacking != "", Cancelled: o.cause != nil, Trailers: rec.HasTrailers(),
		Errored: o.err != nil || o.broken, Unwritten: o.unwritten, Status: o.status, LeaderGone: o.leaderGone,
	}
	length := content.Fields.First("Content-Length")
	end.Truncated = content.Status != http.StatusNoContent && length != "" && length != string(strconv.AppendInt(make([]byte, 0, 20), int64(len(content.Body)), 10))
	run := &f.flight.Details
	groups := httprule.Groups(content.Fields.Get("Cache-Groups"))
	if o.tags = run.tags; len(added)+len(end.Tags)+len(groups) > 0 {
		o.tags = slices.DeleteFunc(tag.Distinct(slices.Concat(added, end.Tags, groups, run.tags)), func(name string) bool { return name == run.key })
	}
	end.TagCount = len(o.tags)
	f.verdict = policy.JudgeEnd(f.verdict, &end)

	v := &f.verdict
	if p.MayShare(v.Why, policy.Run{}) {
		content.Fields, o.own = content.Fields.Split(v.Withheld)
	}
	content.URL, content.Route, content.Depth, content.Personal = run.URL, r.route.Name, r.at.Depth(), r.id.Personal
	content.Origin, content.Rules, content.Since = p.Origin, p.Rules, run.began.Stamp.Seq
	if v.Why == policy.None {
		now := time.Now()
		if content.Life, content.OwnLife, content.Born = v.Life, v.OwnLife, v.Born; v.Born.IsZero() {
			content.Born = now
		}
		p.AddHeaders(&content, now)
	}
	o.record = validity.NewRecord("", "", nil, &content) // settle gives it its place
}

// failureDrops returns what DropOnFailure drops besides the request's own entry.
func (f *fill) failureDrops() []policy.Selection {
	r := f.read
	drops, lacking := r.Policy.FailureDrops(r.x)
	if lacking != "" {
		r.Telemetry.WarnOfTemplate(r.route.Name, lacking, "DropOnFailure leaves it out")
	}
	return drops
}
