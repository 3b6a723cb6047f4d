package suite

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
)

// forgetful is the memory store under another type, for which the cache remembers no hit.
type forgetful struct{ *memory.Store }

func (forgetful) Open(cfg store.Config) (store.Conn, error) { return forgetful{memory.New(cfg)}, nil }

// deviations each change one thing of a request. "Do" is for the middleware in rememberingApp.
var deviations = []string{
	"Host: other.test", "TLS:", "Method: HEAD", "Query: b=2&a=1", "Query: a=1&b=3", "Query: a=1&b=2&utm=1", "Query: a=1&b=2&token=t",
	"Accept: text/html", "Accept: application/xml", "Accept: */*", "Accept-Language: fr", "Accept-Encoding: gzip", "Origin: https://a.test",
	"Authorization: Bearer ann", "Authorization: Bearer bob", "X-Api-Key: k", "Cookie: s=1", "Cookie: s=2", "Cookie: _ga=1", "Cookie: _ga=1; s=1",
	"X-Forwarded-Proto: http", "X-Forwarded-Host: https", "X-Forwarded-Host: b.test", "Forwarded: for=1.1.1.1;host=a", "Forwarded: for=1.1.1.1;host=b",
	"X-Tenant: a", "X-Tenant: b", "X-User: ann", "X-User: bob", "X-Skip: 1", "HX-Request: true", "Accept: text/vnd.turbo-stream.html",
	`If-None-Match: "v"`, `If-None-Match: "other"`, `If-Match: "v"`, "Range: bytes=0-3", "Upgrade: websocket", "Cache-Control: no-cache",
	"Do: rewrite", "Do: rewrite query", "Do: rewrite uri", "Do: scribble", "Do: set X-Request-Id", "Do: set Vary", "Do: set Set-Cookie", "Do: set Cache-Control",
	"Do: set Expires", "Do: set Content-Encoding", "Do: set Access-Control-Allow-Origin", "Do: set Etag", "Do: set Content-Type", "Do: set Link",
	"Do: set Cache-Status", "Do: set X-Removed", "Do: set late", "Body: a", "X-Force: 1",
}

// rememberedRoutes are what a route has as options, and as edits of its response's header.
var rememberedRoutes = map[string]struct {
	options []core.Option
	header  http.Header
}{
	"/plain":      {},
	"/shared":     {options: []core.Option{core.Shared()}, header: http.Header{"Etag": {`"v"`}, "Link": {"</a>", "</b>"}}},
	"/user":       {options: []core.Option{core.PerUser(func(c core.Call) string { return c.Request.Header.Get("X-User") + "." })}},
	"/filtered":   {options: []core.Option{core.IgnoreCookies("_ga"), core.IgnoreQuery("utm"), core.KeyHeaders("X-Tenant"), core.HonorClient()}},
	"/skipped":    {options: []core.Option{core.SkipIf(func(c core.Call) bool { return c.Request.Header.Get("X-Skip") != "" })}},
	"/forced":     {options: []core.Option{core.RefreshIf(func(c core.Call) bool { return c.Request.Header.Get("X-Force") != "" })}},
	"/compressed": {options: []core.Option{core.Compress()}},
	"/language":   {header: http.Header{"Vary": {"Accept-Language, Origin"}}},
	"/tenant":     {header: http.Header{"Vary": {"X-Tenant"}}},
	"/removing":   {header: http.Header{"X-Removed": nil}},
	"/negotiated": {},
	"/moved":      {},
	"/origin":     {options: []core.Option{core.FollowOrigin()}, header: http.Header{"Cache-Control": {"max-age=60"}, "Vary": {"Cookie"}}},
}

func rememberingApp(e env, s store.Store) *app {
	cfg := quiet()
	cfg.Store = s
	a := e.app(cfg)
	a.use(middleware(func(c *call, next func()) {
		switch does := c.r.Header.Get("Do"); does {
		case "rewrite":
			c.r.URL.Path = "/v2" + c.r.URL.Path
		case "rewrite query":
			c.r.URL.RawQuery += "&c=1"
		case "rewrite uri":
			c.r.URL.RawQuery, c.r.RequestURI = "a=1&b=2", c.r.URL.Path+"?a=1&b=2"
		case "set late":
			header := c.w.Header()
			c.beforeHeader(func() { header.Add("Cache-Control", "no-store") }, next)
			return
		case "scribble":
			defer func() {
				for _, lines := range c.w.Header() {
					clear(lines)
				}
			}()
		default:
			if name, ok := strings.CutPrefix(does, "set "); ok {
				c.w.Header().Set(name, "x=1")
			}
		}
		next()
	}))
	for path, route := range rememberedRoutes {
		var runs int
		a.get(path, func(c *call) {
			h, status := c.w.Header(), http.StatusOK
			for name, lines := range route.header {
				if h[name] = slices.Clone(lines); lines == nil {
					delete(h, name)
				}
			}
			switch h.Set("Content-Type", "application/json"); {
			case path == "/moved":
				status = http.StatusMovedPermanently
			case path == "/negotiated" && strings.Contains(c.r.Header.Get("Accept"), "xml"):
				h.Set("Content-Type", "application/xml")
			}
			runs++
			c.w.WriteHeader(status)
			_, _ = fmt.Fprintf(c.w, "run %-600d", runs)
		}, route.options...)
	}
	return a
}

func deviating(path string, lines []string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, path+"?a=1&b=2", nil)
	r.Header = http.Header{"Accept": {"application/json, */*"}, "X-Forwarded-Proto": {"https"}}
	for _, line := range lines {
		switch name, value, _ := strings.Cut(line, ": "); name {
		case "Host":
			r.Host = value
		case "TLS:":
			r.TLS = new(tls.ConnectionState)
		case "Method":
			r.Method = value
		case "Body":
			r.Body, r.ContentLength = io.NopCloser(strings.NewReader(value)), int64(len(value))
		case "Query":
			r.URL.RawQuery, r.RequestURI = value, path+"?"+value
		default:
			r.Header.Set(name, value)
		}
	}
	return r
}

// TestRememberedHitsChangeNothing sends the same requests to a cache that remembers hits and to one that
// cannot. A request is repeated until it is likely to be remembered, and then sent with each deviation.
func TestRememberedHitsChangeNothing(t *testing.T) {
	const repeats = 16
	eachTimed(t, func(t *testing.T, e env) {
		random := rand.New(rand.NewPCG(1, 2))
		for _, path := range slices.Sorted(maps.Keys(rememberedRoutes)) {
			with, without := rememberingApp(e, nil), rememberingApp(e, forgetful{})
			routers := []http.Handler{with.handler(), without.handler()}
			compare := func(lines ...string) {
				var got [2]reply
				for i, router := range routers {
					w := httptest.NewRecorder()
					router.ServeHTTP(w, deviating(path, lines))
					sent := w.Result()
					got[i] = reply{status: sent.StatusCode, header: sent.Header, body: w.Body.String(), err: sent.Body.Close()}
				}
				require.Equal(t, got[1], got[0], "%s with %q", path, lines)
			}
			for round, usual := range slices.Concat([]string{"Accept: */*", "X-Nothing: 1"}, deviations) {
				if testing.Short() && round%8 != 1 {
					continue
				}
				for range repeats {
					compare(usual)
				}
				for _, i := range random.Perm(len(deviations)) {
					compare(usual, deviations[i])
				}
				compare()

				if random.IntN(2) == 0 {
					time.Sleep(time.Minute)
					synctest.Wait()
				} else {
					require.NoError(t, errors.Join(with.cache.Invalidate(t.Context(), path), without.cache.Invalidate(t.Context(), path)))
				}
				compare(usual)
			}
			assert.Equal(t, without.cache.Stats().Total, with.cache.Stats().Total)
		}
	}, memoryOnly)
}

func TestRememberedHitLosesItsLifetimeOnceACookieIsSetBeyondTheCache(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(quiet())
		a.get("/{page}", func(c *call) {
			if c.r.URL.Path == "/start" {
				startSession(c)
			} else {
				plainOK("page")(c)
			}
		})
		a.serveWithin(sessions())
		for range 64 {
			require.Equal(t, "max-age=60", a.fetch("/a").header.Get("Cache-Control"))
		}
		a.fetch("/start")
		assert.Equal(t, "private, no-cache", a.fetch("/a").header.Get("Cache-Control"))
	}, memoryOnly)
}
