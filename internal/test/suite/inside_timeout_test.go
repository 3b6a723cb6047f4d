package suite

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/labstack/echo/v4"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// abandoningTimeout answers 503 after a second, and leaves the handler running. Gin and Echo v5 have none.
func abandoningTimeout() layer {
	return layer{
		echo: echoware.TimeoutWithConfig(echoware.TimeoutConfig{Timeout: time.Second, ErrorMessage: "too slow"}), //nolint:staticcheck // deprecated, but in wide use
		http: func(next http.Handler) http.Handler { return http.TimeoutHandler(next, time.Second, "too slow") },
	}
}

func abandons(e env) bool { return e.framework == onEcho || e.framework == onNetHTTP }

// slowOnRequest counts its runs, but with X-Slow it gives up long after its context has ended.
func slowOnRequest() handler {
	var n counter
	return func(c *call) {
		if c.r.Header.Get("X-Slow") == "" {
			n.handle(c)
			return
		}
		<-c.r.Context().Done()
		time.Sleep(time.Second)
	}
}

func TestTimeoutOnEitherSide(t *testing.T) {
	for _, side := range []string{"outermost", "outside", "inside"} {
		t.Run(side, func(t *testing.T) {
			for name, cacheAll := range map[string]bool{"annotated": false, "cache-all": true} {
				t.Run(name, func(t *testing.T) {
					eachTimed(t, func(t *testing.T, e env) {
						a := e.bareApp(core.Config{CacheAll: cacheAll})
						layers := map[string][]layer{
							"outermost": {abandoningTimeout(), a.watcher(), a.route()},
							"outside":   {a.watcher(), abandoningTimeout(), a.route()},
							"inside":    {a.watcher(), a.route(), abandoningTimeout()},
						}[side]
						a.handle(http.MethodGet, "/a", slowOnRequest(), layers...)
						a.handle(http.MethodPost, "/a", slowOnRequest(), layers...)

						for _, method := range []string{http.MethodGet, http.MethodPost} {
							late := a.do(method, "/a", "X-Slow: 1")
							assert.Equal(t, http.StatusServiceUnavailable, late.status, method)
							assert.Equal(t, "too slow", late.body, method)
							time.Sleep(2 * time.Second)
							synctest.Wait()
						}
						assert.Equal(t, "1", a.fetch("/a").body)
						assert.True(t, a.fetch("/a").hit())
						assert.Equal(t, http.StatusOK, a.do(http.MethodPost, "/a").status)
						assert.Equal(t, "2", a.fetch("/a").body)
					}, abandons)
				})
			}
		})
	}
}

func TestTimeoutInsideFallsBackToTheOldCopy(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/a", slowOnRequest(), a.route(core.StaleIfError(time.Hour)), abandoningTimeout())
		a.fetch("/a")
		time.Sleep(time.Minute)

		got := a.fetch("/a", "X-Slow: 1")
		assert.Equal(t, "1", got.body)
		assert.Equal(t, "stale-if-error", got.detail())
		time.Sleep(2 * time.Second)
	}, abandons)
}

// Echo recycles a context as soon as its Timeout has answered. The abandoned chain then unwinds
// through the cache, which must not put its old request and response back into that context.
func TestAbandonedEchoChainLeavesTheRecycledContextAlone(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		t.Run(method, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.bareApp(core.Config{})
				slow := func(c echo.Context) error {
					_ = c.String(http.StatusOK, "begun")
					time.Sleep(2 * time.Second)
					return nil
				}
				chain := abandoningTimeout().echo(echoware.Gzip()(a.watcher().echo(a.route().echo(slow))))
				c := a.echo.NewContext(a.request(method, "/slow", "", "Accept-Encoding: gzip"), httptest.NewRecorder())
				assert.NoError(t, chain(c))
				synctest.Wait()

				next, client := a.request(http.MethodGet, "/next", ""), httptest.NewRecorder()
				c.Reset(next, client)
				synctest.Wait()
				time.Sleep(2 * time.Second)
				synctest.Wait()
				assert.Same(t, next, c.Request())
				assert.Same(t, client, c.Response().Writer)
			}, only(onEcho))
		})
	}
}

func TestEchoContextTimeoutOnEitherSide(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var n counter
		patient := func(c *call) {
			if c.r.Header.Get("X-Slow") == "" {
				n.handle(c)
				return
			}
			<-c.r.Context().Done()
			c.err = c.r.Context().Err()
		}
		a, timeout := e.app(core.Config{}), layer{echo: echoware.ContextTimeout(time.Second), echo5: echo5ware.ContextTimeout(time.Second)}
		a.handle(http.MethodGet, "/outside", patient, timeout, a.route(core.StaleIfError(time.Hour)))
		a.handle(http.MethodGet, "/inside", patient, a.route(core.StaleIfError(time.Hour)), timeout)

		for _, path := range []string{"/outside", "/inside"} {
			assert.Equal(t, http.StatusServiceUnavailable, a.fetch(path, "X-Slow: 1").status, path)
			want := a.fetch(path).body
			assert.True(t, a.fetch(path).hit(), path)
			time.Sleep(time.Minute)
			assert.Equal(t, want, a.fetch(path, "X-Slow: 1").body, path)
		}
	}, onEitherEcho)
}
