package policy

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/tag"
)

// A response is judged three times, as more of it becomes known: by JudgeHead when the handler has
// written its status, by JudgeEnd when it has returned, and by JudgeLeaving when outer middleware has
// finished the header. Each can only add a reason not to store.

// originRetention is how long FollowOrigin keeps a stale response, to revalidate it or to serve it
// while the origin cannot be reached.
const originRetention = time.Hour

// Request is what the rules need to know of a request.
type Request struct {
	key.Survey
	Client   *httprule.Directives // what the client asks, where that counts
	Personal bool                 // its entry serves one caller
	Private  bool                 // caches downstream must not share its response
	// Negotiated is set if its route has been seen to choose a type by Accept.
	Negotiated bool
	// HidesHeader is set, before the handler runs, if httprule.HidesHeader holds.
	HidesHeader bool

	identified bool // the application has been asked for user
	user       string
}

// Verdict says whether a response may be stored, and on which terms.
type Verdict struct {
	Why      Reason // None if it may
	Life     response.Lifetime
	OwnLife  bool      // the handler chose it
	Born     time.Time // set only if the response was old when it arrived
	Vary     []string  // the request headers that select it
	Withheld []string  // its headers that must not be stored
}

// Head is a response's status and header.
type Head struct {
	Status int
	Fields response.Fields // the handler's edits
	Outer  response.Fields // what outer middleware had set before
	// Bodiless is set for the answer to a HEAD.
	Bodiless bool
	// Asked and Received are when the handler began and when it wrote the status. Only FollowOrigin
	// needs them.
	Asked, Received time.Time
}

// JudgeHead decides what can be decided before the body.
func (p *Policy) JudgeHead(r *Request, h *Head) (v Verdict) {
	var varyOK bool
	v.Vary, varyOK = p.selecting(OwnVary(h.Fields), h.Outer.Get("Vary"))
	length, _ := strconv.ParseInt(h.Fields.First("Content-Length"), 10, 64)

	switch {
	case h.Status == http.StatusSwitchingProtocols:
		v.Why = Upgrade
	case httprule.Endless(h.Fields.First("Content-Type")) || httprule.Endless(h.Outer.First("Content-Type")):
		v.Why = Stream
	case len(h.Fields.Get("Set-Cookie")) > 0:
		v.Why = SetCookie
	case len(h.Fields.Get("Trailer")) > 0:
		v.Why = Trailers
	case length > p.MaxBodyBytes:
		v.Why = TooLarge
	case !varyOK, r.HidesHeader: // a proxy further in did not see what the key says
		v.Why = VaryAll
	case r.Client != nil && r.Client.NoStore:
		v.Why = RequestNoStore
	case p.Origin:
		p.judgeByOrigin(&v, r, h)
	default:
		p.judgeByRoute(&v, h)
	}
	if v.Why.shareable() && (h.Bodiless || AnswersCondition(h.Status)) {
		v.Why = Partial
	}
	return v
}

func (p *Policy) judgeByRoute(v *Verdict, h *Head) {
	var asked httprule.Directives
	if lines := h.Fields.Get("Cache-Control"); len(lines) > 0 {
		asked = httprule.ParseDirectives(lines)
	}
	switch {
	case asked.NoStore:
		v.Why = NoStore
	case asked.Private || len(asked.Withheld) > 0:
		v.Why = Private
	case asked.NoCache:
		v.Why = NoCache
	case refusesCaller(h.Status) && p.mergesCallers():
		v.Why = Private
	case !slices.Contains(p.Statuses, h.Status):
		v.Why = StatusNotStored
	default:
		if v.Life = p.Life; p.TTLFunc != nil {
			v.Life.TTL = p.TTLFunc(h.Status, h.Fields.Header())
		}
	}
}

// judgeByOrigin applies the rules for a shared cache (RFC 9111, 3 and 4.2).
func (p *Policy) judgeByOrigin(v *Verdict, r *Request, head *Head) {
	h := head.Fields.Header()
	t := httprule.OriginTerms(head.Status, h, p.Targets, head.Asked, head.Received)
	switch {
	case t.NoStore:
		v.Why = NoStore
	case t.Private:
		v.Why = Private
	case r.Traits&key.Authorized != 0 && !r.Personal && !p.Shared && !t.SharesAuthorized():
		v.Why = Authorized
	case !t.Storable:
		v.Why = StatusNotStored
	}

	v.Born, v.Withheld = head.Received.Add(-t.Age), t.Withheld
	v.Life = response.Lifetime{TTL: t.Lifetime, NeverStale: t.ForbidsStale() || !t.HasLifetime}
	if !t.ForbidsStale() {
		v.Life.StaleWhileRevalidate, v.Life.StaleIfError = t.StaleWhileRevalidate.Value, t.StaleIfError.Value
	}
	if !v.Life.NeverStale && !t.StaleIfError.Present && t.Lifetime > 0 {
		v.Life.StaleIfUnreachable = originRetention
	}
	if len(h["Etag"])+len(h["Last-Modified"]) > 0 {
		v.Life.Revalidate = max(t.Age-t.Lifetime, 0) + originRetention
	}
	if v.Why == None && v.Life.Total() <= t.Age {
		v.Why = NoLifetime
	}
}

// Overrides are what a handler has asked for its response.
type Overrides struct {
	TTL               time.Duration
	HasTTL, DontStore bool
	Tags              []string
}

// End is how a handler's run ended. While it is still running, only the first two fields are known.
type End struct {
	Overrides
	LacksParam bool // a tag names a parameter that the route does not have

	Status     int
	Cancelled  bool // its context had ended
	LeaderGone bool // as in Run
	Trailers   bool
	Errored    bool // it reported an error
	Unwritten  bool // it left the response to middleware further out
	Truncated  bool // the body is not as long as it said
	TagCount   int
}

// JudgeEnd adds what the rest of the run has shown.
func JudgeEnd(v Verdict, e *End) Verdict {
	if e.HasTTL {
		v.Life.TTL, v.OwnLife = e.TTL, true
	}
	switch {
	case e.Cancelled, e.LeaderGone && e.Status >= http.StatusBadRequest:
		v.Why = Cancelled
	case e.Unwritten && !e.Errored:
		v.Why = NothingWritten
	case !v.Why.shareable():
	case e.DontStore:
		v.Why = DontStore
	case e.Trailers:
		v.Why = Trailers
	case e.Errored:
		v.Why = HandlerError
	case e.Truncated && v.Why != Partial:
		v.Why = Incomplete
	case v.Why != None:
	case e.LacksParam:
		v.Why = MissingParam
	case v.Life.TTL < 0 || v.Life.Total() == 0:
		v.Why = NoLifetime
	case e.TagCount > tag.Max:
		v.Why = TooManyTags
	}
	return v
}

// JudgeLeaving adds what outer middleware has made of the header. sent is nil while the body is not known.
func (p *Policy) JudgeLeaving(v Verdict, l *Late, sent *response.Response) Verdict {
	vary, varyOK := p.selecting(v.Vary, l.Vary)
	var asked httprule.Directives
	if l.control != "" {
		asked = httprule.ParseDirectives(l.Control())
	}
	switch v.Vary = vary; {
	case !v.Why.shareable():
	case !varyOK:
		v.Why = VaryAll
	case !p.Shared && slices.ContainsFunc(l.Cookies, p.keysCookie):
		v.Why = SetCookie // the session has changed, even if the cookie has not
	case asked.NoStore:
		v.Why = NoStore
	case asked.Private:
		v.Why = Private
	case !p.Origin && len(l.Nonces) > 0 && (sent == nil || sent.IsPage() || printsAny(sent.Body, l.Nonces)):
		v.Why = Nonce
	}
	return v
}

func printsAny(body []byte, texts []string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return bytes.Contains(body, []byte(text)) })
}

// selecting returns the request headers that a response depends on, given the Vary of its handler and
// that of outer middleware. It returns false if no other request can match.
func (p *Policy) selecting(own, outer []string) ([]string, bool) {
	// Outer middleware that declares a Vary may have handed the header's value to the handler, as
	// a language chooser does. CORS and compression only edit the response, which they do on hits
	// too, and the route's options decide about credentials.
	for name := range httprule.Members(outer) {
		switch name = http.CanonicalHeaderKey(name); name {
		case "Origin", "Accept-Encoding", "Access-Control-Request-Method", "Access-Control-Request-Headers",
			"Access-Control-Request-Private-Network":
		default:
			if (p.Origin || !p.Scanner.IsCredential(name)) && !slices.Contains(p.KeyHeaders, name) {
				own = append(slices.Clip(own), name)
			}
		}
	}
	if len(own) == 0 {
		return nil, true
	}
	return httprule.Vary(own)
}

// OwnVary returns a handler's Vary. An encoded body depends on Accept-Encoding whether or not the
// handler says so.
func OwnVary(fields response.Fields) []string {
	lines := fields.Get("Vary")
	if len(fields.Get("Content-Encoding")) > 0 {
		return append(slices.Clip(lines), "Accept-Encoding")
	}
	return lines
}

// AnswersCondition reports whether a status answers a request's conditions or range, rather than
// giving the resource.
func AnswersCondition(status int) bool {
	return status == http.StatusPartialContent || status == http.StatusNotModified ||
		status == http.StatusPreconditionFailed || status == http.StatusRequestedRangeNotSatisfiable
}
