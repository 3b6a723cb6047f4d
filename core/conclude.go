package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
)

// conclude runs when the handler has returned. It stores the response if it may, hands it to the
// waiters, and only then sends it to the leader's client, who may be slow.
func (f *fill) conclude(result seam.Result) {
	v, w := f.visit, &f.recorder
	v.learnRoute(result)
	if w.Status == 0 && result.Status != 0 && result.Err == nil {
		w.WriteHeader(result.Status)
	}
	a := &answer{at: f.found.at, status: cmp.Or(w.LateError, w.Status, result.Status), err: result.Err, committed: w.Committed}
	a.unwritten = w.Status == 0 && w.Mode() != capture.Pass
	unsent := w.Mode() <= capture.Mute

	content, tags := f.review(a)
	f.concluded = true
	if errors.Is(context.Cause(f), flight.ErrCancelled) {
		if unsent {
			w.Discard()
			v.refuse(http.StatusServiceUnavailable, cancelled)
			return
		}
		// It is too late for a 503, and a clean end would pass half a body off as the whole. A panic
		// would not do, since recovery middleware may swallow it.
		_ = http.NewResponseController(v.x.Writer()).SetWriteDeadline(time.Unix(1, 0))
	}
	if a.failed && unsent && f.old == nil {
		f.old = f.fallback(a.status)
	}
	if f.old != nil {
		f.verdict.why = handlerError
	}

	var own response.Fields
	if w.Mode() != capture.Pass && f.old == nil {
		if f.sharing() {
			content.Fields, own = content.Fields.Split(f.verdict.withheld)
		}
		if a.record = f.buildRecord(content, tags); f.verdict.why == none {
			f.verdict.why = f.store(a)
		}
	}
	a.why = f.verdict.why
	f.tidy(a)
	f.share(a)

	if f.old != nil {
		w.Discard()
		v.serveFallback(f.old, a.status)
		return
	}
	if a.why == none {
		f.cache.innermost.Set(v.id, f.chainName, innerNoteTTL)
		v.count(missed, none)
	} else {
		v.count(bypassed, a.why)
		v.warnOf(a.why)
	}
	if !unsent {
		w.Release()
		if a.err != nil {
			v.x.Fail(a.err)
		}
		return
	}
	w.Discard()
	own.Apply(w.Header())
	v.reply(a, &response.View{Note: forwardNote(&f.found, v.forced, f.storedParams(a), a.why)})
}

func (f *fill) storedParams(a *answer) string {
	switch validated := f.validating && a.status == http.StatusNotModified; {
	case validated && a.why == none:
		return "; fwd-status=304; stored"
	case validated:
		return "; fwd-status=304"
	case a.why == none:
		return "; stored"
	}
	return ""
}

// review completes the verdict now that the handler is done. It returns the response, and the
// tags that it has besides those of its route.
func (f *fill) review(a *answer) (content response.Content, tags []string) {
	v, w, d := f.visit, &f.recorder, &f.verdict
	content = response.Content{Status: w.Status, Fields: w.Fields, Body: w.Body(), Method: cmp.Or(v.r.Method, http.MethodGet)}
	switch {
	case a.unwritten:
		// Middleware further out writes this response, from the error or from what the handler left
		// in the context. It is no empty 200.
		content.Fields = w.Edits()
		if *d = f.judge(a.status, content.Fields, true); a.err == nil {
			d.why = emptyResponse
		}
	case f.confirmed:
		tags = f.freshen(&content)
	}
	tags = slices.Concat(tags, f.grant(d), httprule.Groups(content.Fields.Get("Cache-Groups")))

	a.failed = isFailure(a.status, a.err)
	switch length := content.Fields.First("Content-Length"); {
	case w.Mode() == capture.Pass:
	case f.Err() != nil:
		d.why, a.failed = cancelled, errors.Is(f.Err(), context.DeadlineExceeded)
	case !d.why.shareable():
	case w.HasTrailers():
		d.why = trailers
	case a.err != nil || w.LateError != 0:
		d.why = handlerError
	case d.why != partial && content.Status != http.StatusNoContent && length != "" && length != strconv.Itoa(len(content.Body)):
		d.why = incomplete
	}
	return content, tags
}

// freshen turns a 304, or a 200 to a HEAD, into the stored response with the new headers (RFC 9111, 4.3.4).
func (f *fill) freshen(content *response.Content) (tags []string) {
	old := f.found.record
	content.Status, content.Body, content.Method = old.Response.Status, old.Response.Body, old.Response.Method
	if same, known := httprule.CompareValidators(old.Response.Fields.Header(), content.Fields.Header()); known && !same {
		// It says that the stored body is current, but its headers describe another.
		content.Fields, f.verdict = old.Response.Fields, verdict{why: incomplete}
		return nil
	}
	content.Fields = old.Response.Fields.Freshen(content.Fields)
	f.verdict = f.judge(content.Status, content.Fields, true)
	return old.Tags
}

// buildRecord completes a response with its lifetime, its variant and its place in the store.
func (f *fill) buildRecord(content response.Content, added []string) *store.Record {
	v, p, d, details := f.visit, f.visit.policy, &f.verdict, &f.run.Details
	content.URL, content.Route, content.Depth, content.Personal = details.url, v.route.name, v.depth, v.personal
	content.Origin, content.Since, content.Vary = p.origin, f.found.at.stamp.Seq, d.vary

	recordKey, variantOf, tags := details.key, "", details.tags
	further := f.found.sibling && !slices.ContainsFunc(d.vary, func(name string) bool { return !slices.Contains(f.found.vary, name) })
	if further {
		content.Vary, variantOf = f.found.vary, details.key
	}
	digest, variantKey := v.keys.Variant(f.sent, content.Vary, v.traits)
	content.Variant = string(digest)
	if len(added) > 0 {
		tags = slices.DeleteFunc(distinct(append(added, tags...)), func(tag string) bool { return tag == details.key })
	}
	if len(tags) > maxTags && d.why == none {
		d.why = tooManyTags
	}
	if further {
		recordKey, tags = string(variantKey), append(slices.Clip(tags), variantOf)
	}

	if d.why == none {
		if content.Life, content.Born = d.life, d.born; d.born.IsZero() {
			content.Born = time.Now()
		}
		f.cache.dress(&content, p, f.sent)
	}
	return newRecord(recordKey, variantOf, tags, content)
}

// dress adds what the cache itself gives to a response that it stores.
func (c *Cache) dress(content *response.Content, p *policy, request http.Header) {
	content.Control = p.controlFor(content.Life)
	switch {
	case p.origin && !content.Fields.Has("Date"): // RFC 9110, 6.6.1
		content.Fields = append(slices.Clip(content.Fields), response.NewField("Date", []string{time.Now().UTC().Format(http.TimeFormat)}))
	case !p.origin && content.Status < http.StatusMultipleChoices && !content.Fields.Has("Etag"):
		content.ETag = response.GenerateETag(content.Body)
	}
	content.Fields = content.Fields.WithVary(p.keyHeaders)
	for _, name := range slices.Concat(content.Vary, p.keyHeaders) {
		if lines := request[name]; len(lines) > 0 && !c.scanner.IsCredential(name) && !content.Selecting.Has(name) && harmless(name) {
			content.Selecting = append(content.Selecting, response.Field{Name: name, Values: response.CopyTexts(lines)})
		}
	}
}

// harmless reports whether a request header's value may be stored and shown. Any header that the
// cache does not know could be an application's own credential.
func harmless(name string) bool {
	return httprule.HasPrefixFold(name, "Accept") || httprule.HasPrefixFold(name, "Sec-Ch-") ||
		name == "Origin" || name == "User-Agent"
}

// store puts the answer's record, and returns why not if it could not.
func (f *fill) store(a *answer) reason {
	v, c, r := f.visit, f.cache, a.record
	if r.Stamp = a.at.stamp; r.Stamp == (store.Stamp{}) {
		return storeDown
	}
	r.Response.Vetted.Store(v.id)
	var outcome store.Outcome
	var err error
	if old := f.found.record; (v.forced || old != nil && old.Response.Fresh(c.now())) && c.unchanged(f, r.Stamp, tagsWithKey(r)) {
		base := baseline{since: r.Stamp}
		if r, outcome, err = base.supersede(f, c, r); stored(outcome) {
			if a.record, a.at = r, (moment{r.Stamp, a.at.writes}); old != nil {
				outcome = store.Replaced
			}
		}
	} else {
		outcome, err = c.store.Put(f, r)
	}
	switch {
	case err != nil:
		c.storeFailed(f, v.route, err)
		return storeDown
	case outcome == store.TooLarge:
		return tooLarge
	case outcome == store.Outdated:
		return invalidated
	}
	c.reportStored(f, r, outcome)
	return none
}

func (c *Cache) reportStored(ctx context.Context, r *store.Record, outcome store.Outcome) {
	kind := Stored
	if outcome == store.Replaced {
		kind = Updated
	}
	if c.debugging(ctx) {
		c.log.LogAttrs(ctx, slog.LevelDebug, "routecache: store", slog.String("reason", string(kind)),
			slog.String("route", r.Response.Route), slog.String("url", r.Response.URL), slog.Duration("ttl", r.Response.Life.TTL))
	}
	c.publishRecord(kind, r, nil)
}

// tidy deals with the entry that the handler did not replace.
func (f *fill) tidy(a *answer) {
	switch same, known := f.compareHead(); {
	case a.why == none:
	case a.failed && a.err != nil:
		f.failed(a.err)
	case a.failed:
		f.failed(cmp.Or(f.Err(), fmt.Errorf("the handler answered %d", a.status)))
	case !a.why.saysNothingOfEntry() || known && !same:
		f.cache.dropFound(f, &f.found, a.why.String())
	}
}

// failed applies DropOnFailure, and tells a refresh.
func (f *fill) failed(cause error) {
	v := f.visit
	if f.run.Details.refresh {
		f.refresh.failure.Store(&cause)
	}
	if v.policy.dropsOwnOnFailure() {
		f.cache.dropFound(f, &f.found, "failure")
	}
	selectors, lacking := v.policy.failureSelectors(v.x)
	if lacking != "" {
		f.cache.warnOfTemplate(v.route.name, lacking, "DropOnFailure leaves it out")
	}
	f.cache.dropAfterFailure(context.WithoutCancel(f), selectors)
}

// dropFound drops the record of a finding, unless a newer one has taken its place by Set.
func (c *Cache) dropFound(ctx context.Context, found *finding, cause string) {
	if r := found.record; r != nil && c.unchanged(ctx, found.at.stamp, tagsWithKey(r)) {
		_ = c.dropRecord(ctx, r, cause) // counted there
	}
}

// share ends the flight.
func (f *fill) share(a *answer) {
	switch reusable := a.record != nil && f.sharing() && (!f.visit.policy.origin || a.record.Response.Fresh(time.Now())); {
	case reusable:
		if f.visit.alone {
			f.cache.notes.Set(0, f.run.Details.name, 0)
		}
		f.run.Finish(a)
	case f.old != nil || a.why == cancelled || a.why == invalidated:
		f.run.Finish(&answer{failed: a.failed, status: a.status})
	default:
		f.dismissWaiters(a.status)
	}
	if f.cache.fleet == nil {
		return
	}
	// After a cancelled or overtaken run, the next may well store the response for all.
	fresh := a.why == none && a.record != nil && a.record.Response.Fresh(time.Now())
	f.endLease(!fresh && a.why != cancelled && a.why != invalidated)
}
