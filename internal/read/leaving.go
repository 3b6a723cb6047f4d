package read

import (
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/telemetry"
)

// holdLimit is how long a finished fill waits for middleware further out to send its header on.
const holdLimit = 500 * time.Millisecond

// All but Leaving and giveUpOnHeader are called with the fill's lock held.

// listen has Leaving called when the header leaves. If a time-out has answered already, what outer
// middleware would make of this response is never known.
func (f *fill) listen() {
	if f.listening = true; !f.gate.Listen(f) {
		f.left, f.verdict.Why = true, policy.HeldBack
	}
}

// awaitError waits for the application to answer a handler that has written nothing. Only that answer
// tells whether the run was a failure, and whose.
func (f *fill) awaitError() {
	if r := f.read; f.outcome.err != nil {
		f.listening = r.x.BeforeHeader(func(outlet *http.ResponseWriter) { *outlet = capture.NewGate(*outlet, f) }) ||
			f.gate == r.at.Gate && f.gate.Listen(f)
	}
	if !f.listening { // perhaps nobody will write anything
		f.settle()
		f.label(f.recorder.Header(), 0, f.verdict)
	}
}

// Leaving implements capture.Listener.
func (f *fill) Leaving(g *capture.Gate, status int) {
	if f.IsTakenOver() {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	h, o, p := g.Header(), f.outcome, f.read.Policy
	f.left, f.late = true, policy.LateOf(h, &f.head)
	f.lookForCompressor(g, status)
	switch last := g.Last(); {
	case o != nil && o.unwritten:
		f.leavingError(g, status)
	case f.settled:
		f.label(h, status, f.verdict)
	case o != nil && last:
		f.settle()
		f.label(h, status, f.verdict)
	default:
		// The label has to be a forecast: the body is still to come, or more middleware is.
		v, sent := f.verdict, (*response.Response)(nil)
		if o != nil {
			sent = o.record.Response
		} else {
			v = policy.JudgeEnd(v, &policy.End{Overrides: f.Overrides(), LacksParam: f.read.lacking != ""})
		}
		if f.label(h, status, p.JudgeLeaving(v, &f.late, sent)); !last {
			f.watchBeyond(g, status)
		}
		if o != nil {
			f.settle()
		}
	}
}

// lookForCompressor looks at the header outside a time-out, which the handler's goroutine must not read.
func (f *fill) lookForCompressor(g *capture.Gate, status int) {
	if r := f.read; r.at.Screened() && g == r.at.Gate && status == http.StatusOK && httprule.AcceptsCoding(r.id.Header()) && !httprule.AnnouncesCoding(g.Header()) {
		r.uncompressed.Store(true)
	}
}

// watchBeyond sends the header on, and notes what the middleware outside the gate adds to it.
func (f *fill) watchBeyond(g *capture.Gate, status int) {
	r, h := f.read, g.Header()
	before := f.late
	before.Reread(h, &f.head)
	if g.Forward(status); status == http.StatusOK && r.req.Method != http.MethodHead && len(h["Content-Type"]) > 0 {
		_, _ = g.Unwrap().Write(nil) // Echo's Gzip holds the header back until it sees a body
	}
	after := policy.LateOf(h, &f.head)
	if after.Equal(&before) {
		return
	}
	f.late.Add(before, after)

	lostVary := slices.ContainsFunc(slices.Collect(httprule.Members(before.Vary)), func(name string) bool { return !httprule.HasMember(after.Vary, name) })
	if (len(after.Cookies) > len(before.Cookies) || lostVary) && !r.Policy.Shadow && !r.unguarded.Swap(true) {
		r.Telemetry.WarnOnce("beyond", "middleware outside the cache's own sets a cookie or replaces Vary as the header leaves, "+
			"so browsers are told to ask each time; put the cache's middleware (Gin, Echo or Handler) outside it", slog.String("route", r.route.Name))
	}
}

// leavingError settles a fill whose handler left the response to the application, and puts the old
// copy in its place if that is a 5xx.
func (f *fill) leavingError(g *capture.Gate, status int) {
	r, h := f.read, g.Header()
	// Further out, a compressor may have announced an encoding that cannot be taken back.
	mayReplace := g.Last() || len(h["Content-Encoding"]) == 0
	if f.standsIn = mayReplace && r.standIn(&f.found, status) != nil; !f.settled {
		f.outcome.status = status
		f.settle()
		if f.standsIn {
			r.count(telemetry.StaleHit, policy.HandlerError)
		}
	}
	if !f.standsIn {
		f.label(h, status, f.verdict)
		return
	}

	old := f.found.Record.Response
	f.undoFailure(h, old.Fields)
	label := r.label(old.Status, r.Policy.ControlOf(&old.Content, f.found.life))
	leaving := capture.OnStatus(func(status int) {
		// This may be the error's, but may as well be what outer middleware says of this caller.
		if asked := httprule.ParseDirectives(f.late.Control()); asked.Private || asked.NoStore {
			h["Cache-Control"] = f.late.Control()
		}
		label.Apply(h, status)
	})
	r.send(capture.NewGate(g.Mute(), leaving), f.found.Record, standInView(&f.found, status))
}

// undoFailure takes what a failed run and its error have added out of a header that is leaving, so that
// the old copy's fields can go in. What outer middleware has added to a list since then stays.
func (f *fill) undoFailure(h http.Header, old response.Fields) {
	set := func(name string, lines []string) {
		if h[name] = lines; len(lines) == 0 {
			delete(h, name)
		}
	}
	// Middleware inside may have added its lines only now, and with other parameters than last time.
	dropLike := func(field response.Field) {
		set(field.Name, slices.DeleteFunc(slices.Clone(h[field.Name]), func(line string) bool {
			return !slices.Contains(f.head.Outer.Get(field.Name), line) &&
				slices.ContainsFunc(field.Values, func(own string) bool { return subject(own) == subject(line) })
		}))
	}
	for _, field := range f.head.Fields {
		switch {
		case field.Name == "Vary": // outer middleware may have found its own name there
		case field.Op == response.Append:
			dropLike(field)
		default:
			set(field.Name, f.head.Outer.Get(field.Name))
		}
	}
	for _, field := range old {
		if field.Op == response.Append {
			dropLike(field)
		}
	}
	for _, name := range []string{"Content-Type", "Content-Length", "Cache-Control", "Cache-Status", "Etag", "Retry-After"} {
		set(name, f.head.Outer.Get(name))
	}
	delete(h, "Content-Encoding")
}

// subject returns a header line without its parameters: the metric of a Server-Timing, or the URL of a Link.
func subject(line string) string {
	line, _, _ = strings.Cut(line, ";")
	return line
}

// giveUpOnHeader frees the waiters of a response that middleware further out has not sent on.
func (f *fill) giveUpOnHeader() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.settled {
		f.settle()
	}
}

// label adds the cache's headers to the leader's response.
func (f *fill) label(h http.Header, status int, v policy.Verdict) {
	r, params := f.read, ""
	if r.Policy.Shadow {
		r.labelShadowed(h, v.Why)
		return
	}
	if f.validating && f.recorder.Status == http.StatusNotModified {
		params = "; fwd-status=304"
	}
	own := f.head.Status
	if o := f.outcome; o != nil && o.record != nil {
		if own = o.record.Response.Status; v.Why == policy.None {
			params += "; stored"
		}
	}
	f.note[0] = forwardNote(&f.found, r.forced, params, v.Why)
	response.Fields{response.NewField("Cache-Status", f.note[:])}.Apply(h)

	var control response.Control
	if hasLifetime(v.Why) {
		control = r.Policy.ControlFor(v.Life)
		for _, name := range r.Policy.KeyHeaders {
			if !httprule.HasMember(h["Vary"], name) {
				h.Set("Vary", httprule.JoinVary(h["Vary"], name))
			}
		}
	}
	label := r.label(own, control)
	label.Private = label.Private || v.Why == policy.SetCookie && len(f.head.Fields.Get("Set-Cookie")) == 0
	label.Apply(h, status)
}
