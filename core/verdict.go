package core

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// originRetention is how long FollowOrigin keeps a stale response, to revalidate it or to serve it
// while the origin cannot be reached.
const originRetention = time.Hour

// verdict is what a response's head allows.
type verdict struct {
	why      reason
	life     response.Lifetime
	born     time.Time // set only if the response was old when it arrived
	vary     []string
	withheld []string // headers that must not be stored
}

// judge decides from a status and the handler's headers whether a response may be stored.
func (f *fill) judge(status int, fields response.Fields, whole bool) verdict {
	v := f.visit
	var d verdict
	var varyOK bool
	d.vary, varyOK = f.selectingHeaders(fields)
	length, _ := strconv.ParseInt(fields.First("Content-Length"), 10, 64)

	switch {
	case status == http.StatusSwitchingProtocols:
		d.why = upgrade
	case httprule.Endless(fields.First("Content-Type")) || httprule.Endless(f.recorder.Outer().First("Content-Type")):
		d.why = stream
	case len(fields.Get("Set-Cookie")) > 0:
		d.why = setCookie
	case len(fields.Get("Trailer")) > 0:
		d.why = trailers
	case length > v.cache.cfg.MaxBodyBytes:
		d.why = tooLarge
	case !varyOK, httprule.HidesHeader(f.sent): // a proxy further in did not see what the key says
		d.why = varyAll
	case v.client != nil && v.client.NoStore:
		d.why = clientDeclined
	case v.policy.origin:
		f.judgeByOrigin(&d, status, fields)
	default:
		f.judgeByRoute(&d, status, fields)
	}
	if d.why.shareable() && (!whole || answersCondition(status)) {
		d.why = partial
	}
	return d
}

func (f *fill) judgeByRoute(d *verdict, status int, fields response.Fields) {
	p := f.visit.policy
	var asked httprule.Directives
	if lines := fields.Get("Cache-Control"); len(lines) > 0 {
		asked = httprule.ParseDirectives(lines)
	}
	switch {
	case asked.NoStore:
		d.why = noStore
	case asked.Private || len(asked.Withheld) > 0:
		d.why = private
	case asked.NoCache:
		d.why = noCache
	case refusesCaller(status) && (p.shared || p.identity != nil):
		d.why = private // those who share the key may have other credentials
	case !slices.Contains(p.statuses, status):
		d.why = statusNotStored
	default:
		if d.life = p.life; p.ttlFunc != nil {
			d.life.TTL = p.ttlFunc(status, fields.Header())
		}
	}
}

// judgeByOrigin applies the rules for a shared cache (RFC 9111, 3 and 4.2).
func (f *fill) judgeByOrigin(d *verdict, status int, fields response.Fields) {
	v, h, now := f.visit, fields.Header(), time.Now()
	t := httprule.OriginTerms(status, h, v.policy.targets, f.asked, now)
	switch {
	case t.NoStore:
		d.why = noStore
	case t.Private:
		d.why = private
	case v.traits&key.Authorized != 0 && !v.personal && !v.policy.shared && !t.SharesAuthorized():
		d.why = authorized
	case !t.Storable:
		d.why = statusNotStored
	}

	d.born, d.withheld = now.Add(-t.Age), t.Withheld
	d.life = response.Lifetime{TTL: t.Lifetime, NeverStale: t.ForbidsStale() || !t.HasLifetime}
	if !t.ForbidsStale() {
		d.life.StaleWhileRevalidate, d.life.StaleIfError = t.StaleWhileRevalidate.Value, t.StaleIfError.Value
	}
	if !d.life.NeverStale && !t.StaleIfError.Present && t.Lifetime > 0 {
		d.life.StaleIfUnreachable = originRetention
	}
	if len(h["Etag"])+len(h["Last-Modified"]) > 0 {
		d.life.Revalidate = max(t.Age-t.Lifetime, 0) + originRetention
	}
	if d.why == none && d.life.Total() <= t.Age {
		d.why = noLifetime
	}
}

// selectingHeaders returns the request headers that a response depends on. It returns false if no
// other request can match.
func (f *fill) selectingHeaders(fields response.Fields) ([]string, bool) {
	lines := ownVary(fields)
	// Outer middleware that declares a Vary may have handed the header's value to the handler, as
	// a language chooser does. CORS and compression only edit the response, which they do on hits
	// too, and the route's options decide about credentials.
	for name := range httprule.Members(f.recorder.Outer().Get("Vary")) {
		switch name = http.CanonicalHeaderKey(name); name {
		case "Origin", "Accept-Encoding", "Access-Control-Request-Method", "Access-Control-Request-Headers",
			"Access-Control-Request-Private-Network":
		default:
			if f.visit.policy.origin || !f.cache.scanner.IsCredential(name) {
				lines = append(slices.Clip(lines), name)
			}
		}
	}
	if len(lines) == 0 {
		return nil, true
	}
	return httprule.Vary(lines)
}

// ownVary returns a handler's Vary. An encoded body depends on Accept-Encoding whether or not the
// handler says so.
func ownVary(fields response.Fields) []string {
	lines := fields.Get("Vary")
	if len(fields.Get("Content-Encoding")) > 0 {
		return append(slices.Clip(lines), "Accept-Encoding")
	}
	return lines
}

// grant changes a verdict by what the handler has asked for, and returns the tags that it added.
func (f *fill) grant(d *verdict) []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.wishes.hasTTL {
		d.life.TTL = f.wishes.ttl
	}
	switch {
	case !d.why.shareable():
	case f.wishes.dontStore:
		d.why = handlerDeclined
	case d.why != none:
	case f.visit.lacking != "":
		d.why = missingParam
	case d.life.TTL < 0 || d.life.Total() == 0:
		d.why = noLifetime
	}
	return slices.Clip(f.wishes.tags)
}

// answersCondition reports whether a status answers a request's conditions or range, rather than
// giving the resource.
func answersCondition(status int) bool {
	return status == http.StatusPartialContent || status == http.StatusNotModified ||
		status == http.StatusPreconditionFailed || status == http.StatusRequestedRangeNotSatisfiable
}

// isFailure reports whether a handler gave a 5xx, or reported an error that has no 4xx status.
func isFailure(status int, err error) bool {
	return status >= http.StatusInternalServerError || err != nil && status < http.StatusBadRequest
}

func refusesCaller(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden ||
		status == http.StatusProxyAuthRequired || status == http.StatusTooManyRequests
}
