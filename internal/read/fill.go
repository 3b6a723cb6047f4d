package read

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/verify"
)

// fill is a run of the handler by a flight's leader, on the leader's own goroutine.
//
// It has three moments. Head is when the handler writes its status, finish when it returns, and
// Leaving when the header has passed all outer middleware. A handler that flushes reverses the last
// two. Nothing is stored or shared until both have come; settle does that.
type fill struct {
	arrival.Scope             // the handler's context
	annotation    *Annotation // outlasts read
	read          *read
	flight        *sharedRun
	inner         http.Request // the handler's
	chain         string
	endLease      func(futile bool) // may be called more than once
	gate          *capture.Gate
	recorder      capture.Recorder
	witness       *verify.Request // if the route is checked
	validation

	// A time-out outside sends the header on from another goroutine.
	mu sync.Mutex
	*evidence
	note      [1]string // the leader's Cache-Status
	standsIn  bool      // the old copy will answer in the handler's place
	listening bool      // at a gate
	left      bool      // the header has, and late is what it had
	outcome   *outcome  // in room, once the handler has returned
	room      outcome
	settled   bool
	backstop  *time.Timer
}

// evidence is what a fill is judged by. It lives in the read, and is reused with it.
type evidence struct {
	found   found
	head    policy.Head
	late    policy.Late
	verdict policy.Verdict
}

// fill leads a flight. It returns false if another request has stored the response meanwhile.
func (r *read) fill(run *sharedRun, found *found) (answered bool) {
	r.evidence = evidence{found: *found}
	f := &fill{annotation: r.Annotation, read: r, flight: run, evidence: &r.evidence, chain: r.chain(), endLease: func(bool) {}}
	ctx := run.Context()
	if run.Details.Refresh { // its time is up whoever waits
		own, cancel := context.WithCancelCause(r.ctx)
		defer cancel(nil)
		run.Bind(cancel)
		ctx = own
	}
	r.Tracker.EnterAnnotation(ctx, &f.Scope, r.req, r.at, f)
	defer f.unwind()

	if !f.claim() {
		if f.settled = true; f.Err() == nil {
			return false
		}
		r.stopWaiting(&f.found)
		return true
	}

	if r.Policy.Shadow || r.verifies() {
		f.witness = r.copyForChecks()
	}
	f.inner = *r.req.WithContext(&f.Scope)
	r.id.KeepHeader()
	if r.id.Traits&key.Ranged != 0 && !r.Policy.Shadow && response.HoldsOwnCopy(r.req.Header, r.tagsAlike.Load()) {
		f.inner.Header = httprule.WithoutConditions(r.req.Header)
	}
	if r.Policy.Origin {
		f.head.Asked = time.Now()
		f.askToValidate(&f.inner)
	}
	var w http.ResponseWriter
	w, f.gate = r.outlet()
	f.recorder.Start(w, f, r.Policy.MaxBodyBytes)
	f.head.Outer, r.ran = f.recorder.Outer(), true
	result := f.runChain(&f.inner)

	if f.IsTakenOver() {
		f.recorder.Release()
		r.handOver(&answer{err: result.Err})
	} else {
		f.finish(w, result)
	}
	return true
}

// unwind makes sure that nobody is stranded, however the fill ends. It does not recover: a panic
// goes on to the application's own recovery.
func (f *fill) unwind() {
	f.Leave()
	f.mu.Lock()
	defer f.mu.Unlock()
	r := f.read
	r.kept = r.kept || f.listening && !f.left
	switch {
	case f.settled || f.IsTakenOver():
	case f.outcome != nil: // middleware further out has yet to send the header on
		f.backstop = time.AfterFunc(holdLimit, f.giveUpOnHeader)
		return
	default:
		if f.recorder.Status != 0 && f.recorder.Mode() <= capture.Mute {
			f.recorder.Discard()
		}
		f.recorder.Release() // recovery may answer through a writer that leads to it
		f.verdict.Why, f.settled = policy.Panicked, true
		f.failed(errors.New("the handler panicked"), f.failureDrops())
		f.flight.Finish(nothing) // recovery may make any status of it
		f.endLease(true)
		r.count(telemetry.Bypass, policy.Panicked)
	}
	f.flight.Finish(nothing)
	f.endLease(false)
	f.flight.EndContext()
}

// TakenOver implements arrival.Fill.
func (f *fill) TakenOver() {
	f.annotation.place.TakenOver(f.chain)
	f.flight.Finish(&answer{next: goFurtherIn})
	f.endLease(false)
}

// Head implements capture.Judge.
func (f *fill) Head() capture.Mode {
	if f.IsTakenOver() {
		return capture.Pass
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	r, status := f.read, f.recorder.Status
	if f.confirms() {
		return capture.Mute
	}
	if !r.tagsAlike.Load() && response.LooksGenerated(f.recorder.Fields.First("Etag")) {
		r.tagsAlike.Store(true)
	}
	f.judgeHead(status, f.recorder.Fields, r.req.Method == http.MethodHead)
	if f.standsIn = r.standIn(&f.found, status) != nil; f.standsIn {
		return capture.Mute
	}
	if r.Policy.MayShare(f.verdict.Why, policy.Run{Status: status}) {
		if r.Policy.Shadow {
			return capture.Watch
		}
		return capture.Hold
	}
	f.dismissWaiters(status)
	return capture.Pass
}

// Turn implements capture.Judge.
func (f *fill) Turn(turn capture.Turn) {
	if f.IsTakenOver() || turn == capture.Flushed {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.verdict.Why = policy.TooLarge; turn == capture.Hijacked {
		f.verdict.Why = policy.Upgrade
	}
	f.dismissWaiters(f.recorder.Status)
}

// Spilling implements capture.Judge.
func (f *fill) Spilling() {
	if !f.IsTakenOver() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.listen()
	}
}

// Stalled implements capture.Judge. The waiters start over rather than go at that client's pace.
func (f *fill) Stalled() {
	f.flight.Dismiss(nothing)
	f.endLease(false)
}

// ClientGone implements capture.Judge.
func (f *fill) ClientGone() { f.flight.Abandon() }

// dismissWaiters sends the waiters off to run the handler side by side, and those who come later too.
func (f *fill) dismissWaiters(status int) {
	if status < http.StatusInternalServerError && f.verdict.Why != policy.RequestNoStore {
		f.read.uncollapsed.Set(0, f.flight.Details.name, uncollapsedTTL)
	}
	f.flight.Finish(&answer{next: runAlone, status: status})
	f.endLease(true)
}
