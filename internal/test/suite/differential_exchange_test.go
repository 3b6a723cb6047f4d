package suite

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

// exchange is a visitor's request, with the answers that are right for it.
type exchange struct {
	visitor *visitor
	request *http.Request
	fault   string
	leaves  bool
	mayFail bool // a run that it may wait for fails with a 5xx or a broken body

	allowed []reply
	faulty  []reply // whose headers do not count
	began   time.Time
	got     reply
}

func (tr *trial) newExchange(v *visitor, method, target string, headers ...string) *exchange {
	tr.requests++
	headers = append(headers, fmt.Sprint("X-Request-Id: r", tr.requests))
	if v.token != "" {
		headers = append(headers, "Authorization: "+v.token)
	}
	var cookies []string
	for _, name := range slices.Sorted(maps.Keys(v.cookies)) {
		cookies = append(cookies, name+"="+v.cookies[name])
	}
	if cookies != nil {
		headers = append(headers, "Cookie: "+strings.Join(cookies, "; "))
	}
	return &exchange{visitor: v, request: tr.plain.request(method, target, "", headers...)}
}

// breaks reports whether the request's run may fail. Some stacks make a 500 even of a refusal.
func (x *exchange) breaks() bool {
	return x.fault != "" && (x.fault != "refusal" || slices.ContainsFunc(x.faulty, reply.failed))
}

func (x *exchange) withFault(ctx context.Context) *http.Request {
	r := x.request.Clone(ctx)
	if x.fault != "" {
		r.Header.Set("X-Fault", x.fault)
	}
	return r
}

// allow adds what the application without the cache answers in its present state. A request with a
// fault may also get the sound answer, which the cache can have from another run.
func (x *exchange) allow(plain *site) {
	x.allowed = append(x.allowed, plain.started().try(x.request.Clone(x.request.Context())))
	if sorted := x.request.Clone(x.request.Context()); sorted.URL.RawQuery != sorted.URL.Query().Encode() {
		sorted.URL.RawQuery = sorted.URL.Query().Encode() // whose page has the same key
		x.allowed = append(x.allowed, plain.started().try(sorted))
	}
	if x.fault != "" {
		x.faulty = append(x.faulty, plain.started().try(x.withFault(x.request.Context())))
	}
}

func (x *exchange) run() {
	ctx, leave := context.WithCancel(x.request.Context())
	defer leave()
	if x.began = time.Now(); x.leaves {
		defer time.AfterFunc(3*loadingTime+time.Millisecond, leave).Stop()
	}
	// A Shared response names no credential in Vary, so a browser rightly keeps it past a sign-out.
	if v := x.visitor; v.cache != nil && !x.members() {
		x.got = v.cache.try(x.withFault(ctx))
	} else {
		x.got = v.send(x.withFault(ctx))
	}
}

func (x *exchange) accepts(got reply) bool {
	if x.leaves && got.err != nil || x.mayFail && got.failed() {
		return true
	}
	alike := func(want reply) bool {
		return got.err == nil && got.status == want.status && got.body == want.unzipped().body
	}
	if x.members() { // an entry from Set has none of the headers of middleware after Route
		return slices.ContainsFunc(slices.Concat(x.allowed, x.faulty), alike)
	}
	return slices.ContainsFunc(x.faulty, alike) || slices.ContainsFunc(x.allowed, got.standsFor)
}

func (x *exchange) members() bool { return strings.HasSuffix(x.request.URL.Path, "/members") }

func (tr *trial) check(x *exchange) {
	r, got := x.request, x.got.unzipped()
	tr.history = append(tr.history, fmt.Sprintf("%s %s: %s %s %v, fault %q, leaves %v\n\t%s", x.began.UTC().Format("15:04:05.000"),
		x.visitor.name, r.Method, r.URL.RequestURI(), r.Header, x.fault, x.leaves, got.describe()))
	if got.reused() {
		tr.reused++
	}
	for _, cookie := range (&http.Response{Header: got.header}).Cookies() {
		x.visitor.cookies[cookie.Name] = cookie.Value
	}
	if x.accepts(got) {
		return
	}
	var allowed []string
	for _, want := range slices.Concat(x.allowed, x.faulty) {
		allowed = append(allowed, want.unzipped().describe())
	}
	tr.t.Fatalf("\n%v\n%s\nThe last answer is wrong. Without the cache it is:\n\t%s", tr.stack, strings.Join(tr.history, "\n"), strings.Join(allowed, "\n\t"))
}

// unzipped returns a reply with its body decoded, or with the error that a client would meet in that.
func (r reply) unzipped() reply {
	if r.err != nil || r.body == "" || r.header.Get("Content-Encoding") != "gzip" {
		return r
	}
	var body []byte
	in, err := gzip.NewReader(strings.NewReader(r.body))
	if r.err = err; err == nil {
		body, r.err = io.ReadAll(in)
	}
	r.body = string(body)
	return r
}

func (r reply) describe() string {
	if r.err != nil {
		return r.err.Error()
	}
	return fmt.Sprintf("%d %q %v", r.status, r.body, r.header)
}

var rowVersion = regexp.MustCompile(`version \d+`)

// standsFor reports whether a client may get r in place of the uncached application's reply.
func (r reply) standsFor(want reply) bool {
	if want = want.unzipped(); r.err != nil || want.err != nil {
		return r.failed() && want.failed()
	}
	same := func(names ...string) bool {
		return !slices.ContainsFunc(names, func(name string) bool { return !slices.Equal(r.header[name], want.header[name]) })
	}
	if r.status != want.status || !same("Content-Type", "Location", "Access-Control-Allow-Origin") {
		return false
	}
	if r.reused() { // no write reaches such a copy, and no middleware has run for it
		return rowVersion.ReplaceAllString(r.body, "") == rowVersion.ReplaceAllString(want.body, "") && (r.header["Set-Cookie"] == nil || same("Set-Cookie"))
	}
	keeps := func(name string) bool {
		return !slices.ContainsFunc(want.members(name), func(member string) bool { return !slices.Contains(r.members(name), member) })
	}
	// A waiter that is handed an error has run no middleware after Route, and so lacks what its hooks add.
	handedError := r.status >= http.StatusInternalServerError && strings.Contains(r.cacheStatus(), "collapsed; detail=error")
	return r.body == want.body && same("Set-Cookie", "Content-Security-Policy") && keeps("Cache-Control") &&
		(handedError || same("Server-Timing") && keeps("Vary"))
}
