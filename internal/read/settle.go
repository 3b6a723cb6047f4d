package read

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
)

// settle ends a fill, with its lock held: judge, store, deal with the old entry, answer the waiters.
// The exchange may be over by now.
func (f *fill) settle() {
	r, o := f.read, f.outcome
	if f.settled = true; f.backstop != nil {
		f.backstop.Stop()
		defer f.flight.EndContext()
	}
	switch {
	case f.left && o.complete:
		f.verdict = r.Policy.JudgeLeaving(f.verdict, &f.late, o.record.Response)
	case f.backstop != nil && !o.unwritten:
		f.verdict.Why = policy.HeldBack
	}
	if o.complete {
		f.place()
	}
	if f.verdict.Why == policy.None {
		f.verdict.Why = f.store()
	}
	o.why = f.verdict.Why
	f.dropOld()
	f.answerWaiters()
	f.tellChecker()

	if o.why == policy.None {
		r.at.Note.Stored()
		r.place.Finished(f.chain, o.record.Response.Status)
		r.count(telemetry.Miss, policy.None)
	} else if !f.standsIn {
		r.count(telemetry.Bypass, o.why)
	}
}

// place gives the record its variant, its key and its tags, now that its Vary is final.
func (f *fill) place() {
	r, found, o := f.read, &f.found, f.outcome
	id, record, made, vary := &r.id, o.record, o.record.Response, f.verdict.Vary
	if policy.IsRedirect(made.Status) && id.Keys.Respelled() {
		vary = lookup.With(vary, key.Spelling)
	}
	if id.Negotiated {
		vary = lookup.With(vary, "Accept")
	}
	if f.flight.Details.Refresh && !r.Policy.Origin { // a copy that no server sent may have missed who declares it
		vary = lookup.With(vary, found.Record.Response.Vary...)
	}
	further := found.Sibling != nil && !slices.ContainsFunc(vary, func(name string) bool { return !slices.Contains(found.Vary, name) })
	if further {
		vary = found.Vary
	}
	r.compareTypes(found, made)

	base, tags := f.flight.Details.key, o.tags
	if record.Key, made.Variant = id.Place(found.Slot, vary, further); record.Key != base {
		record.VariantOf, tags = base, append(slices.Clip(tags), base)
	}
	record.Tags, made.Vary = response.CopyTexts(tags), response.CopyTexts(vary)
	if policy.RulesOut(id.Accept, made) {
		vary = lookup.With(vary, "Accept")
	}
	made.Selecting = id.Selecting(vary)
}

// store puts the record, and returns why not if it could not.
func (f *fill) store() policy.Reason {
	r, o := f.read, f.outcome
	record, ctx := o.record, f.storeContext()
	if record.Stamp = o.began.Stamp; record.Stamp == (store.Stamp{}) {
		return policy.StoreError
	}
	record.Response.Vetted.Store(r.place.ID)
	var outcome store.Outcome
	var err error
	if old := f.found.Record; (r.forced || old != nil && old.Response.Fresh(r.Finder.Now())) && r.Clock.Unchanged(ctx, record.Stamp, record.Key, record.Tags) {
		// Copies of a fresh entry, and other fills of its key, must not outlast its replacement.
		base := &validity.Baseline{Since: record.Stamp}
		if _, err = r.Clock.Mark(ctx, []string{validity.Ender(record)}, &base.Own); err == nil {
			record, outcome, err = r.Clock.Put(ctx, base, record)
		}
		if validity.Stored(outcome) {
			if o.record, o.began.Stamp = record, record.Stamp; old != nil {
				outcome = store.Replaced
			}
		}
	} else {
		outcome, err = r.Store.Put(ctx, record)
	}
	switch {
	case err != nil:
		r.Telemetry.StoreFailed(ctx, r.route, err)
		return policy.StoreError
	case outcome == store.TooLarge:
		return policy.TooLarge
	case outcome == store.Outdated:
		return policy.Invalidated
	}
	r.Telemetry.Stored(ctx, record, outcome)
	return policy.None
}

// storeContext returns a context for the store that outlasts the handler's.
func (f *fill) storeContext() context.Context { return f.read.forStore(context.WithoutCancel(f)) }

// dropOld deals with the entry that the handler did not replace.
func (f *fill) dropOld() {
	o := f.outcome
	failed := policy.IsFailure(o.status, o.err != nil)
	if o.why == policy.Cancelled {
		failed = errors.Is(o.cause, context.DeadlineExceeded)
	}
	switch same, known := f.compareHead(); {
	case o.why == policy.None:
	case failed:
		f.failed(cmp.Or(o.err, o.cause, fmt.Errorf("the handler answered %d", o.status)), o.drops)
	case !o.why.LeavesEntry() || known && !same:
		f.dropFound(o.why.String())
	}
}

// failed applies DropOnFailure, and tells a refresh.
func (f *fill) failed(cause error, drops []policy.Selection) {
	if refresh, ok := f.Replay.(*refresh); ok {
		refresh.failure.Store(&cause)
	}
	if f.read.Policy.DropsOwnOnFailure() {
		f.dropFound("failure")
	}
	f.read.Entries.DropAfterFailure(f, drops)
}

// dropFound drops the record that the lookup found, unless a newer one has taken its place by Set.
func (f *fill) dropFound(cause string) {
	r, old, ctx := f.read, f.found.Record, f.storeContext()
	if old != nil && r.Clock.Unchanged(ctx, f.found.At.Stamp, old.Key, old.Tags) {
		_ = r.Entries.DropRecord(ctx, old, cause) // counted there
	}
}

// answerWaiters ends the flight.
func (f *fill) answerWaiters() {
	r, o := f.read, f.outcome
	fresh := o.why == policy.None && o.record.Response.Fresh(r.Finder.Now())
	// After a run that was cancelled, overtaken or held back, the next may well store the response for all.
	retry := o.leaderGone || o.why == policy.Cancelled || o.why == policy.Invalidated || o.why == policy.HeldBack
	run := policy.Run{Status: o.status, Broken: o.broken || o.err != nil && o.status < http.StatusBadRequest, LeaderGone: o.leaderGone}
	switch {
	case o.complete && !f.standsIn && r.Policy.MayShare(o.why, run) && (fresh || !r.Policy.Origin):
		if r.alone {
			r.uncollapsed.Set(0, f.flight.Details.name, 0)
		}
		f.flight.Finish(&o.answer)
	case o.leaderGone:
		f.flight.Finish(nothing)
	case retry || f.standsIn:
		f.flight.Finish(&answer{status: o.status})
	default:
		f.dismissWaiters(o.status)
	}
	f.endLease(!fresh && !retry)
}
