package suite

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// hot returns once a URL has been hit, so that anything remembered of a hit is in place.
func (a *app) hot(target string) {
	a.t.Helper()
	a.warmAll(target)
	require.True(a.t, a.fetch(target).hit())
}

// quiet is a Config without debug logging, which allocates.
func quiet() core.Config { return core.Config{Logger: slog.New(slog.DiscardHandler)} }

func TestRepeatedHitAnswersNoOtherRequest(t *testing.T) {
	differences := map[string]func(*http.Request){
		"host":        func(r *http.Request) { r.Host = "other.test" },
		"scheme":      func(r *http.Request) { r.TLS = nil },
		"certificate": func(r *http.Request) { r.TLS.PeerCertificates = []*x509.Certificate{{Raw: []byte("ann")}} },
		"cookie":      func(r *http.Request) { r.Header.Set("Cookie", "id=ann") },
		"proxy":       func(r *http.Request) { r.Header.Set("X-Forwarded-Host", "other.test") },
		"new path":    func(r *http.Request) { r.URL.Path = "/a/2" },
		"new query":   func(r *http.Request) { r.URL.RawQuery = "q=2" },
		"method":      func(r *http.Request) { r.Method = "QUERY" },
		"body": func(r *http.Request) {
			r.Body, r.ContentLength = httptest.NewRequest(http.MethodGet, "/", strings.NewReader("x")).Body, 1
		},
	}
	each(t, func(t *testing.T, e env) {
		for name, differ := range differences {
			a, h := e.app(quiet()), new(counter).handle
			route := a.route()
			a.handle(http.MethodGet, "/a/{id}", h, route)
			a.handle("QUERY", "/a/{id}", h, route)
			router := a.handler()
			plain := func() *http.Request {
				r := httptest.NewRequest(http.MethodGet, "/a/1?q=1", nil)
				r.TLS = &tls.ConnectionState{}
				return r
			}
			for range 3 {
				require.Equal(t, "1", callDirectly(router, plain()).body)
			}
			other := plain()
			differ(other)
			assert.Equal(t, "2", callDirectly(router, other).body, name)
			assert.EqualValues(t, 2, a.cache.Stats().Total.Hits, name)
		}
	}, memoryOnly)
}

func TestRepeatedHitStillObeysWhatDependsOnMoreThanTheURL(t *testing.T) {
	asked := func(c core.Call) bool { return c.Request.Header.Get("X-Mode") != "" }
	mode := func(c core.Call) string { return "m" + c.Request.Header.Get("X-Mode") }
	each(t, func(t *testing.T, e env) {
		for name, option := range map[string]core.Option{
			"SkipIf": core.SkipIf(asked), "RefreshIf": core.RefreshIf(asked), "KeyHeaders": core.KeyHeaders("X-Mode"),
			"PerUser": core.PerUser(mode), "KeyFunc": core.KeyFunc(func(c core.Call) (string, bool) { return mode(c), true }),
			"Vary": nil,
		} {
			a := e.app(quiet())
			a.get("/a", func(c *call) {
				if option == nil {
					c.w.Header().Set("Vary", "X-Mode")
				}
				c.text(http.StatusOK, "mode %s", c.r.Header.Get("X-Mode"))
			}, option)
			a.hot("/a")
			assert.Equal(t, "mode b", a.fetch("/a", "X-Mode: b").body, name)
		}
	}, memoryOnly)
}

func TestRepeatedHitEndsWithItsEntry(t *testing.T) {
	at := core.URL(origin + "/a")
	for name, end := range map[string]func(*app) error{
		"TTL":   func(*app) error { time.Sleep(time.Minute); return nil },
		"write": func(a *app) error { return a.do(http.MethodPut, "/a").err },
		"Clear": func(a *app) error { return a.cache.Clear(context.Background()) },
		"Close": func(a *app) error { return a.cache.Close() },
		"Set": func(a *app) error {
			return a.cache.Set(context.Background(), at, core.Response{Body: []byte("2")})
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(quiet())
				a.get("/a", new(counter).handle, core.StaleIfError(time.Hour))
				a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
				a.hot("/a")
				require.NoError(t, end(a))
				assert.Equal(t, "2", a.fetch("/a").body)
			}, memoryOnly)
		})
	}
}
