package suite

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// originRig is an app with FollowOrigin on every path, in front of an origin that a test scripts.
type originRig struct {
	*app
	proxied bool

	mu     sync.Mutex
	path   string
	pages  int
	script http.HandlerFunc
	seen   []http.Header // the requests that reached the origin since page
}

// eachOrigin runs a timed test with the origin as the route's handler, and again with the origin
// behind httputil.ReverseProxy.
func eachOrigin(t *testing.T, test func(*testing.T, *originRig), options ...core.Option) {
	t.Helper()
	t.Run("handler", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) { test(t, newOriginRig(e, false, options)) })
	})
	t.Run("proxy", func(t *testing.T) { eachProxiedOrigin(t, test, options...) })
}

func eachProxiedOrigin(t *testing.T, test func(*testing.T, *originRig), options ...core.Option) {
	t.Helper()
	eachTimed(t, func(t *testing.T, e env) { test(t, newOriginRig(e, true, options)) })
}

func newOriginRig(e env, proxied bool, options []core.Option) *originRig {
	o := &originRig{app: e.app(core.Config{}), proxied: proxied, path: "/page"}
	var next http.Handler = o
	if proxied {
		next = &httputil.ReverseProxy{
			Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", r.In.Host },
			Transport: e.serve(o, false).client.Transport,
			ErrorLog:  log.New(io.Discard, "", 0),
		}
	}
	route := o.route(append([]core.Option{core.FollowOrigin()}, options...)...)
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodOptions, "REINDEX"} {
		o.handle(method, "/{page}", func(c *call) { next.ServeHTTP(c.w, c.r) }, route)
	}
	return o
}

func (o *originRig) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	o.seen = append(o.seen, r.Header.Clone())
	script := o.script
	o.mu.Unlock()
	script(w, r)
}

// page moves on to a path that has not been asked for, where the origin answers as in answers.
func (o *originRig) page(status int, headers ...string) {
	o.mu.Lock()
	o.pages++
	o.path, o.seen = "/page"+strconv.Itoa(o.pages), nil
	o.mu.Unlock()
	o.answers(status, headers...)
}

// answers makes the origin send these header lines, and the number of its run on this page as the
// body. In a line, "{-60}" is the date a minute before the response.
func (o *originRig) answers(status int, headers ...string) {
	o.runs(func(w http.ResponseWriter, _ *http.Request) {
		setOriginHeaders(w, headers...)
		w.WriteHeader(status)
		if status != http.StatusNotModified && status != http.StatusNoContent {
			_, _ = fmt.Fprint(w, o.asked())
		}
	})
}

// goesDown makes the origin unreachable: it drops connections, or as a handler says that it has.
func (o *originRig) goesDown() {
	if !o.proxied {
		o.answers(http.StatusBadGateway)
		return
	}
	o.runs(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
}

func (o *originRig) runs(script http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.script = script
}

// slowed makes the origin take a while over its present answer.
func (o *originRig) slowed(d time.Duration) {
	script := o.script
	o.runs(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(d)
		script(w, r)
	})
}

func (o *originRig) asked() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.seen)
}

func (o *originRig) lastAsked() http.Header {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.seen[len(o.seen)-1]
}

// read fetches the present page, and lets any refresh finish.
func (o *originRig) read(headers ...string) reply {
	o.t.Helper()
	defer synctest.Wait()
	return o.fetch(o.path, headers...)
}

// reuses reports whether a request is answered without the origin.
func (o *originRig) reuses(headers ...string) bool {
	o.t.Helper()
	before := o.asked()
	o.read(headers...)
	return o.asked() == before
}

// assertFreshFor checks that a new page is reused for exactly so many seconds.
func (o *originRig) assertFreshFor(seconds, status int, headers ...string) {
	o.t.Helper()
	o.page(status, headers...)
	first := o.read()
	assert.Equal(o.t, status, first.status, headers)
	if seconds > 0 {
		time.Sleep(time.Duration(seconds-1) * time.Second)
		last := o.read()
		assert.True(o.t, last.hit(), "%d %q is stale too early", status, headers)
		assert.Equal(o.t, status, last.status, headers)
		assert.Equal(o.t, first.body, last.body, headers)
		time.Sleep(time.Second)
	}
	assert.False(o.t, o.reuses(), "%d %q is fresh for too long", status, headers)
}

var relativeDate = regexp.MustCompile(`\{[-+]\d+\}`)

func originDate(seconds int) string {
	return time.Now().Add(time.Duration(seconds) * time.Second).UTC().Format(http.TimeFormat)
}

func setOriginHeaders(w http.ResponseWriter, headers ...string) {
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ":")
		w.Header().Add(name, relativeDate.ReplaceAllStringFunc(strings.TrimSpace(value), func(offset string) string {
			seconds, _ := strconv.Atoi(strings.Trim(offset, "{}"))
			return originDate(seconds)
		}))
	}
}

// headerLines splits the header lines that a table has in one string.
func headerLines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '|' })
}
