package suite

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
)

// twinSetup is how an application and its uncached twin are put together.
type twinSetup struct {
	gzip                      string // "outside", "inside" or ""
	compress, cacheAll, http2 bool
	maxBytes                  int64
}

// twinData is the state of one twin. It changes only through writes, so even a stale copy is right.
type twinData struct {
	mu       sync.Mutex
	versions map[string]int
}

func (d *twinData) add(name string, n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.versions[name] += n
	return d.versions[name]
}

// write changes the version that name picks, unless the request asks to be refused.
func (d *twinData) write(status int, name func(*call) string) handler {
	return func(c *call) {
		if c.r.Header.Get("X-Refuse") != "" {
			c.fail(http.StatusConflict, "refused")
			return
		}
		d.add(name(c), 1)
		c.w.WriteHeader(status)
	}
}

func (d *twinData) reads() map[string]handler {
	return map[string]handler{
		"/things": func(c *call) {
			c.w.Header().Add("Link", "</things?page=2>; rel=next")
			c.text(http.StatusOK, "%d %d %q\n%s", d.add("thing 1", 0), d.add("thing 2", 0), c.r.URL.Query(), catalogue[:700])
		},
		"/things/{id}": func(c *call) {
			if version := d.add("thing "+c.param("id"), 0); version%3 == 2 {
				c.fail(http.StatusNotFound, "withdrawn")
			} else {
				c.w.Header().Set("X-Version", fmt.Sprint(version))
				c.text(http.StatusOK, "%s %s %d", c.r.Host, c.param("id"), version)
			}
		},
		"/totals": func(c *call) { c.text(http.StatusOK, "%d", d.add("thing 1", 0)+d.add("thing 2", 0)) },
		"/me": func(c *call) {
			user := c.r.Header.Get("Authorization")
			c.text(http.StatusOK, "%s %s %d", user, c.r.Header.Get("Cookie"), d.add("user "+user, 0))
		},
		"/greeting": func(c *call) {
			c.w.Header().Add("Vary", "Accept-Language")
			c.w.Header().Set("Cache-Control", "max-age=5")
			c.text(http.StatusOK, "hello in %s", c.r.Header.Get("Accept-Language"))
		},
		"/file": func(c *call) {
			version := d.add("file", 0) % 3
			c.w.Header().Set("Etag", fmt.Sprintf(`"%d"`, version))
			http.ServeContent(c.w, c.r, "file.txt", time.Time{}, strings.NewReader(catalogue[version:600]))
		},
		"/login": func(c *call) {
			http.SetCookie(c.w, &http.Cookie{Name: "session", Value: fmt.Sprint(d.add("sessions", 1))})
			c.text(http.StatusOK, "welcome")
		},
		"/flushed": func(c *call) {
			c.text(http.StatusOK, "first, ")
			c.w.(http.Flusher).Flush()
			_, _ = io.WriteString(c.w, "second")
		},
		"/large":  serveCatalogue,
		"/moved":  func(c *call) { http.Redirect(c.w, c.r, "/things", http.StatusMovedPermanently) },
		"/empty":  answering(http.StatusNoContent),
		"/silent": func(*call) {},
		"/broken": func(c *call) { c.text(http.StatusBadGateway, "failure %d", d.add("failures", 1)) },
	}
}

func (s twinSetup) build(e env, cached bool) *app {
	cfg := core.Config{
		CacheAll: s.cacheAll, MaxBytes: s.maxBytes, MaxBodyBytes: 4096,
		Defaults: []core.Option{core.StaleWhileRevalidate(time.Minute), core.StaleIfError(time.Hour)},
		Resources: map[string]core.Resource{
			"things": {Paths: []string{"/things"}, Related: []string{"totals"}},
			"totals": {Paths: []string{"/totals"}},
		},
	}
	if s.compress {
		cfg.Defaults = append(cfg.Defaults, core.Compress())
	}
	a := e.bareApp(cfg)
	a.http2 = s.http2
	a.use(corsLayer("https://a.test", "https://b.test"), middleware(func(c *call, next func()) {
		c.w.Header().Set("X-Request-Id", c.r.Header.Get("X-Request-Id"))
		next()
	}))
	if s.gzip == "outside" {
		a.use(gzipLayer())
	}
	var layers []layer
	if cached {
		if a.use(a.watcher()); !s.cacheAll {
			layers = append(layers, a.route())
		}
	}
	if s.gzip == "inside" {
		layers = append(layers, gzipLayer())
	}

	d := &twinData{versions: map[string]int{}}
	for path, h := range d.reads() {
		a.handle(http.MethodGet, path, h, layers...)
	}
	a.handle(http.MethodPut, "/things/{id}", d.write(http.StatusNoContent, func(c *call) string { return "thing " + c.param("id") }))
	a.handle(http.MethodPut, "/me", d.write(http.StatusOK, func(c *call) string { return "user " + c.r.Header.Get("Authorization") }))
	a.handle(http.MethodPut, "/file", d.write(http.StatusCreated, func(*call) string { return "file" }))
	return a
}

// randomRequest returns a method, a target and header lines.
func (s twinSetup) randomRequest(random *rand.Rand) (method, target string, headers []string) {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	sometimes := func(oneIn int, lines ...string) {
		if random.IntN(oneIn) == 0 {
			headers = append(headers, pick(lines...))
		}
	}
	headers = []string{fmt.Sprint("X-Request-Id: ", random.Uint32())}
	sometimes(2, "Origin: https://a.test", "Origin: https://b.test")
	sometimes(2, "Accept-Language: en", "Accept-Language: fr")
	sometimes(12, "Host: other.test")

	switch method = pick("GET", "GET", "GET", "GET", "GET", "GET", "GET", "GET", "HEAD", "PUT"); {
	case method == http.MethodPut:
		target = pick("/things/1", "/things/2", "/me", "/file")
		sometimes(3, "X-Refuse: 1")
	case random.IntN(4) == 0:
		target = pick("/login", "/flushed", "/large", "/moved", "/empty", "/silent", "/broken", "/nowhere")
	default:
		target = pick("/things", "/things/1", "/things/2", "/totals", "/me", "/greeting", "/file", "/file")
	}
	switch {
	case target == "/things":
		target += pick("", "?a=1&b=2", "?b=2&a=1", "?a=1&a=2", "?a=2&a=1", "?a=1%26b%3D2")
	case target == "/me":
		sometimes(1, "Authorization: ann", "Authorization: bob", "Cookie: user=eve", "Accept: */*")
	case (target == "/file" || target == "/moved") && method == http.MethodHead:
		// ServeContent answers a Range on HEAD, against RFC 9110, 14.2. It and Redirect write no body,
		// for which gin-contrib/gzip deletes Vary. The cache copies neither.
		return method, target, headers
	case target == "/file" && random.IntN(2) == 0:
		sometimes(2, `If-None-Match: "0"`, `If-None-Match: W/"1", "2"`)
		sometimes(2, "Range: bytes=0-9", "Range: bytes=-7", "Range: bytes=9999-")
		if !s.compress || s.gzip != "outside" { // there the tag is weak, and If-Range gets the whole body
			sometimes(3, `If-Range: "0"`, `If-Range: "1"`)
		}
		return method, target, headers
	}
	sometimes(2, "Accept-Encoding: gzip", "Accept-Encoding: gzip, br", "Accept-Encoding: zstd")
	return method, target, headers
}

// applicationHeaders returns a reply's header without what the cache adds and what describes an
// encoding. plain is the uncached twin's reply.
func applicationHeaders(got, plain reply) http.Header {
	h := got.header.Clone()
	if etag := h.Get("Etag"); etag != "" {
		h.Set("Etag", strings.NewReplacer("W/", "", "-"+h.Get("Content-Encoding"), "").Replace(etag))
	}
	for _, name := range []string{"Cache-Control", "Etag"} {
		if plain.header.Get(name) == "" {
			h.Del(name)
		}
	}
	for _, name := range []string{"Date", "Age", "Cache-Status", "Content-Length", "Content-Encoding"} {
		h.Del(name)
	}
	if got.status == http.StatusNotModified || got.status == http.StatusRequestedRangeNotSatisfiable {
		h.Del("Accept-Ranges") // a stored header, which ServeContent sets only once it has a body to send
	}
	h["Vary"] = slices.DeleteFunc(slices.Sorted(httprule.Members(h["Vary"])), func(name string) bool {
		return name == "Accept-Encoding" || name == "Authorization" || name == "Cookie" || name == "Accept" ||
			slices.Contains(key.FragmentHeaders, name) // the cache's own
	})
	if len(h["Vary"]) == 0 {
		h.Del("Vary")
	}
	return h
}

func TestCacheChangesNothingThatAClientSees(t *testing.T) {
	const steps = 250
	for seed, setup := range []twinSetup{
		{},
		{compress: true, http2: true},
		{cacheAll: true, maxBytes: 64 << 10},
		{gzip: "outside"},
		{gzip: "outside", compress: true, cacheAll: true},
		{gzip: "inside", http2: true},
		{gzip: "inside", compress: true},
	} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				random := rand.New(rand.NewPCG(uint64(seed), 0))
				plain, cached := setup.build(e, false), setup.build(e, true)
				for step := range steps {
					if random.IntN(50) == 0 {
						time.Sleep(time.Duration(random.IntN(90)) * time.Second)
					}
					method, target, headers := setup.randomRequest(random)
					want, got := plain.do(method, target, headers...), cached.do(method, target, headers...)
					what := fmt.Sprintf("%+v, step %d: %s %s %q (%s)", setup, step, method, target, headers, got.cacheStatus())
					if e.framework == onGin && setup.gzip == "inside" && (target == "/empty" || target == "/silent") {
						// gin-contrib/gzip deletes all of Vary from an empty response, but only for a client
						// that accepts gzip, and so leaves no sign that the two differ.
						want.header.Del("Vary")
						got.header.Del("Vary")
					}
					if e.framework == onGin && setup.gzip != "" && !slices.Contains(want.header["Vary"], "Origin") {
						// Its older releases replace the Vary of outer middleware, which the cache keeps.
						got.header["Vary"] = slices.DeleteFunc(slices.Collect(httprule.Members(got.header["Vary"])), func(name string) bool { return name == "Origin" })
					}
					require.Equal(t, want.status, got.status, what)
					require.Equal(t, applicationHeaders(want, want), applicationHeaders(got, want), what)
					if want.body != "" || got.body != "" {
						require.Equal(t, decodedBody(t, want), decodedBody(t, got), what)
					}
				}
				total := cached.cache.Stats().Total
				assert.Greater(t, total.Hits+total.StaleHits, int64(steps/8), "the sequence must exercise the cache")
			})
		})
	}
}
