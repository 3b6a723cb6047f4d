package read

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/telemetry"
)

// Most requests repeat an earlier one in all that the cache looks at. Their key, their lookup and their
// terms would come out as before, so this file skips those steps.

const (
	// rememberOneIn is the odds that a hit is remembered. The memory then goes to popular requests.
	rememberOneIn = 4
	// maxSelectors is how many of the headers that Vary names an annotation's transcripts may cover.
	maxSelectors = 4

	// repeatable are the traits whose headers a transcript covers, or that only matter when sending.
	repeatable = key.Credentialed | key.Certified | key.Proxied | key.Negotiates | key.Conditional | key.Directed
)

// selectors are the headers by which an annotation's responses have varied so far.
type selectors struct {
	id    uint64 // no other list or annotation has it
	names []string
}

var lastSelectors atomic.Uint64

func newSelectors(names []string) *selectors { return &selectors{lastSelectors.Add(1), names} }

// mayRepeat reports whether a policy leaves a hit to depend on a transcript alone.
func mayRepeat(p *policy.Policy) bool {
	return p.KeyFunc == nil && p.Force == nil && !p.Shadow
}

// repeat answers a request that has been a hit before, if its record is still valid and fresh.
func (r *read) repeat() (answered bool) {
	if r.transcribe(); r.transcript == nil {
		return false
	}
	hit, age := r.Finder.Repeats.Find(r.transcript)
	if hit == nil || r.Policy.IssuesCookie(r.req.Header, r.header) || r.drawForCheck() {
		return false
	}
	if r.repeated = hit.Record; r.route.Name == "" {
		r.learnRoute(hit.Record.Response.Route)
	}
	r.count(telemetry.Hit, policy.None)

	label := &r.at.Note.Label
	if r.id.Traits&key.Conditional == 0 && r.req.Method == http.MethodGet && r.Policy.Encoder == nil &&
		r.at.AtGate(r.x, r.writer) && hit.Ready.Fits(r.header) {
		hit.Ready.Send(r.writer, r.header, age)
		label.Done = true
		return true
	}
	*label = hit.Label
	r.at.Gate.Listen(label)
	r.send(r.writer, hit.Record, &response.View{Age: age, Aged: true})
	return true
}

// transcribe gives the request its transcript, if nothing else can bear on its answer.
func (r *read) transcribe() {
	p, id, req := r.Policy, &r.id, r.req
	if r.selected = r.selectors.Load(); r.selected == nil || id.Traits&^repeatable != 0 ||
		id.Traits&key.Directed != 0 && (p.HonorClient || p.Origin) ||
		req.Method != http.MethodGet && req.Method != http.MethodHead || req.ContentLength != 0 ||
		r.at.Gate == nil || r.at.Replay() != nil {
		return
	}
	if id.Keys.Clear(); p.MixKey(&id.Keys, &id.Request, policy.Call{Request: req, Exchange: r.x}) != policy.None {
		return
	}
	state := uint16(r.at.Depth()) << 2
	if id.Negotiated {
		state |= 1
	}
	if r.unguarded.Load() {
		state |= 2
	}
	r.transcript = id.Keys.Transcript(req, id.Sent, &id.Survey,
		&key.Setting{Owner: r.selected.id, State: state, Route: r.route.Name, Vary: r.selected.names})
}

// remember lets the requests that repeat this one find its hit.
func (r *read) remember(found *found) {
	stored, known := found.Record.Response, r.selected
	if r.transcript == nil || !found.fresh() || r.id.Keys.HasSecretParam() || rand.N(rememberOneIn) != 0 {
		return
	}
	names := known.names
	for _, vary := range [...][]string{stored.Vary, found.Vary} {
		for _, name := range vary {
			switch {
			case name == "Accept" || name == key.Spelling || slices.Contains(names, name):
			case len(names) == maxSelectors || !r.Policy.MayShow(name):
				return
			default:
				names = lookup.With(names, name)
			}
		}
	}
	if len(names) > len(known.names) { // this transcript lacks one; the next will have it
		r.selectors.CompareAndSwap(known, newSelectors(names))
		return
	}
	if r.Finder.Repeats.HasRoomFor(found.Record) {
		label := r.label(stored.Status, r.Policy.ControlOf(&stored.Content, found.life))
		r.Finder.Repeats.Add(r.transcript, found.Record, found.life.TTL, label)
	}
}
