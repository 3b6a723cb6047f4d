package core

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
)

// innerNoteTTL is how long an annotation remembers whether another follows it.
const innerNoteTTL = time.Hour

// fill is a run of the handler by a flight's leader, on the leader's own goroutine.
type fill struct {
	scope
	recorder capture.Recorder
	visit    *visit
	run      *run
	found    finding

	annotation *annotation
	chainName  string
	endLease   func(futile bool) // may be called more than once

	sent       http.Header // the request's header before the handler could edit it
	asked      time.Time
	validating bool // the request carries the stored response's validators
	confirmed  bool // and the answer says that it is still current
	verdict    verdict
	old        *store.Record // will answer in the handler's place
	concluded  bool

	mu     sync.Mutex
	wishes wishes
}

// fill leads a flight. It returns false if another request has stored the response meanwhile.
func (v *visit) fill(r *run, found finding) (answered bool) {
	f := &fill{visit: v, run: r, found: found, annotation: v.annotation, chainName: v.chainName(), endLease: func(bool) {}}
	ctx, end := v.flightContext(r)
	defer end()
	f.enter(ctx, v.cache, v.r, v.outer)
	f.depth, f.fill = v.depth+1, f
	defer f.unwind()

	if !f.claim() {
		f.concluded = true
		if f.Err() == nil {
			return false
		}
		v.leave(&f.found)
		return true
	}

	inner := v.r.WithContext(&f.scope)
	if len(inner.Header) > 0 {
		f.sent = maps.Clone(inner.Header)
	}
	if v.policy.origin {
		f.asked = time.Now()
		f.askToValidate(inner)
	}
	f.recorder.Start(v.x.Writer(), f, v.cache.cfg.MaxBodyBytes)
	v.ran = true
	result := runChain(v.x, &f.recorder, inner)

	if f.yielded.Load() {
		f.concluded = true
		f.recorder.Release()
		if result.Err != nil {
			v.x.Fail(result.Err)
		}
		return true
	}
	f.conclude(result)
	return true
}

// flightContext returns the handler's context. It keeps the request's values and deadline, but a
// departing client cancels it only if nobody else is waiting.
func (v *visit) flightContext(r *run) (_ context.Context, end func()) {
	parent := v.ctx
	if r.Details.refresh || parent.Done() == nil {
		ctx, cancel := context.WithCancelCause(parent)
		r.Bind(cancel)
		return ctx, func() { cancel(nil) }
	}
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(parent))
	r.Bind(cancel)
	endDeadline := func() {}
	if deadline, ok := parent.Deadline(); ok {
		ctx, endDeadline = context.WithDeadline(ctx, deadline)
	}
	stop := context.AfterFunc(parent, func() {
		if deadline, ok := parent.Deadline(); !ok || time.Now().Before(deadline) || !errors.Is(parent.Err(), context.DeadlineExceeded) {
			r.Abandon()
		}
	})
	return ctx, func() {
		stop()
		endDeadline()
		cancel(nil)
	}
}

// unwind makes sure that nobody is stranded, however the fill ends. It does not recover: a panic
// goes on to the application's own recovery.
func (f *fill) unwind() {
	if v := f.visit; !f.concluded && !f.yielded.Load() {
		if f.recorder.Status != 0 {
			f.recorder.Discard()
		}
		f.failed(errors.New("the handler panicked"))
		f.run.Finish(&answer{failed: true, status: http.StatusInternalServerError})
		v.count(bypassed, panicked)
	}
	f.run.Finish(nothing)
	f.endLease(!f.concluded)
}

// nothing is the answer of a flight that has none.
var nothing = &answer{then: lookAgain}

// dissolve gives the flight up to an annotation further in. It may run on another goroutine.
func (f *fill) dissolve() {
	f.annotation.hasInner.Store(true)
	f.cache.notes.Set(f.annotation.id, f.chainName, innerNoteTTL)
	f.run.Finish(&answer{then: goFurtherIn})
	f.endLease(false)
}

// askToValidate replaces the client's conditions by the stale response's validators (RFC 9111, 4.3.1).
func (f *fill) askToValidate(inner *http.Request) {
	if f.found.record == nil || inner.Method != http.MethodGet && inner.Method != http.MethodHead {
		return
	}
	fields := f.found.record.Response.Fields
	etag, modified := fields.First("Etag"), fields.First("Last-Modified")
	if f.validating = etag != "" || modified != ""; !f.validating {
		return
	}
	inner.Header = withoutConditions(inner.Header)
	if etag != "" {
		inner.Header.Set("If-None-Match", etag)
	}
	if modified != "" {
		inner.Header.Set("If-Modified-Since", modified)
	}
}

// compareHead tells whether a 200 to a validating HEAD describes the stored response
// (RFC 9111, 4.3.5). An equal length alone proves nothing.
func (f *fill) compareHead() (same, known bool) {
	if !f.validating || f.visit.r.Method != http.MethodHead || f.recorder.Status != http.StatusOK {
		return false, false
	}
	old, head := f.found.record.Response, f.recorder.Fields
	if length := head.First("Content-Length"); old.Status != http.StatusOK || length != "" && length != strconv.Itoa(len(old.Body)) {
		return false, true
	}
	return httprule.CompareValidators(old.Fields.Header(), head.Header())
}

func withoutConditions(h http.Header) http.Header {
	if h = h.Clone(); h == nil {
		h = http.Header{}
	}
	for _, name := range conditionHeaders {
		delete(h, name)
	}
	return h
}

// Head implements capture.Judge.
func (f *fill) Head() capture.Mode {
	if f.yielded.Load() {
		return capture.Pass
	}
	v, status := f.visit, f.recorder.Status
	if same, _ := f.compareHead(); same || f.validating && status == http.StatusNotModified {
		f.confirmed = true
		return capture.Mute
	}
	f.verdict = f.judge(status, f.recorder.Fields, v.r.Method != http.MethodHead)
	if status >= http.StatusInternalServerError {
		if f.old = f.fallback(status); f.old != nil {
			return capture.Mute
		}
	}
	if f.sharing() {
		return capture.Hold
	}
	f.dismissWaiters(status)
	return capture.Pass
}

// Turn implements capture.Judge.
func (f *fill) Turn(turn capture.Turn) {
	switch {
	case f.yielded.Load() || turn == capture.Flushed:
		return
	case turn == capture.Hijacked:
		f.verdict.why = upgrade
	default:
		f.verdict.why = tooLarge
	}
	f.dismissWaiters(f.recorder.Status)
}

// Stalled implements capture.Judge. The waiters start over rather than go at that client's pace.
func (f *fill) Stalled() {
	f.run.Dismiss(nothing)
	f.endLease(false)
}

// Label implements capture.Judge.
func (f *fill) Label(h http.Header) {
	if f.yielded.Load() {
		return
	}
	v, d := f.visit, f.verdict
	f.grant(&d)
	h.Add("Cache-Status", forwardNote(&f.found, v.forced, "", d.why))
	if len(h["Cache-Control"])+len(f.recorder.Fields.Get("Cache-Control")) > 0 {
		return
	}
	var control response.Control
	if d.why == none {
		control = v.policy.controlFor(d.life)
		for _, name := range v.policy.keyHeaders {
			h.Add("Vary", name)
		}
	}
	if text := control.For(v.private, h); text != "" {
		h.Set("Cache-Control", text)
	}
}

// sharing reports whether the response, as judged so far, may go to other requests. A shared cache
// may collapse requests only for a response that it could reuse (RFC 9111, 4).
func (f *fill) sharing() bool {
	return f.verdict.why == none || f.verdict.why.shareable() && !f.visit.policy.origin
}

// dismissWaiters sends the waiters off to run the handler side by side, and those who come later too.
func (f *fill) dismissWaiters(status int) {
	failed := status >= http.StatusInternalServerError
	if !failed && f.verdict.why != clientDeclined {
		f.cache.notes.Set(0, f.run.Details.name, uncollapsedTTL)
	}
	f.run.Finish(&answer{then: runAlone, failed: failed, status: status})
	f.endLease(true)
}

// fallback returns the old copy that the leader's client should get in place of a failure.
func (f *fill) fallback(status int) *store.Record {
	if f.run.Details.refresh {
		return nil
	}
	return f.visit.fallback(&f.found, status)
}
