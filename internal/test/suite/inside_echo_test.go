package suite

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/labstack/echo/v4"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5 "github.com/labstack/echo/v5"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

type shopContext struct {
	echo.Context
	shop string
}

func TestEchoCustomContextOnEitherSide(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		custom := layer{echo: func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error { return next(&shopContext{c, "corner"}) }
		}}
		a := e.bareApp(core.Config{Defaults: []core.Option{core.StaleWhileRevalidate(time.Hour)}})
		for path, layers := range map[string][]layer{
			"/outside": {custom, a.watcher(), a.route()},
			"/inside":  {a.watcher(), a.route(), custom},
		} {
			var n counter
			shop := func(c *call) { c.err = c.echo.JSON(http.StatusOK, []any{c.echo.(*shopContext).shop, n.Add(1)}) }
			a.handle(http.MethodGet, path, shop, layers...)
			a.handle(http.MethodPost, path, shop, layers...)
		}

		for _, path := range []string{"/outside", "/inside"} {
			assert.JSONEq(t, `["corner",1]`, a.fetch(path).body)
			time.Sleep(time.Minute)
			assert.JSONEq(t, `["corner",1]`, a.fetch(path).body)
			synctest.Wait()
			assert.JSONEq(t, `["corner",2]`, a.fetch(path).body)
			assert.JSONEq(t, `["corner",3]`, a.do(http.MethodPost, path).body)
			assert.JSONEq(t, `["corner",4]`, a.fetch(path).body)
		}
	}, only(onEcho))
}

func TestEchoSecondStatus(t *testing.T) {
	for _, tc := range []struct {
		name, detail string
		then         func(echo.Context) error
	}{
		{"JSON error", "error", func(c echo.Context) error { return c.JSON(http.StatusNotFound, "gone") }},
		{"panic", "error", func(echo.Context) error { panic("broken") }},
		{"more JSON", "", func(c echo.Context) error { return c.JSON(http.StatusOK, "more") }},
		{"no more content", "", func(c echo.Context) error { return c.NoContent(http.StatusOK) }},
	} {
		t.Run(tc.name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				recovery := layer{echo: echoware.RecoverWithConfig(echoware.RecoverConfig{DisableErrorHandler: true, DisablePrintStack: true})}
				a := e.app(core.Config{})
				a.handle(http.MethodGet, "/a", func(c *call) {
					c.w.WriteHeader(http.StatusOK)
					c.text(http.StatusOK, "begun") // a status repeated before the body is harmless
					c.err = tc.then(c.echo)
				}, a.route(), recovery)

				first := a.fetch("/a")
				assert.Equal(t, http.StatusOK, first.status)
				assert.Equal(t, tc.detail, first.detail())
				assert.Equal(t, tc.detail == "", a.fetch("/a").hit())
			}, only(onEcho))
		})
	}
}

func TestEchoRequestIDIsNewOnEachHit(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, layer{echo: echoware.RequestID(), echo5: echo5ware.RequestID()})
		a.get("/a", new(counter).handle)

		miss, hit := a.fetch("/a"), a.fetch("/a")
		assert.True(t, hit.hit())
		assert.Len(t, hit.header["X-Request-Id"], 1)
		assert.NotEqual(t, miss.header["X-Request-Id"], hit.header["X-Request-Id"])
		assert.Equal(t, []string{"mine"}, a.fetch("/a", "X-Request-Id: mine").header["X-Request-Id"])
	}, onEitherEcho)
}

func TestEchoRewritesBeforeRouting(t *testing.T) {
	rewrite := func(from, to string) layer {
		rules := map[string]string{from: to}
		return layer{echo: echoware.Rewrite(rules), echo5: echo5ware.Rewrite(rules)}
	}
	for name, given := range map[string]struct {
		pre  layer
		path string
	}{
		"Rewrite":             {rewrite("^/people/*", "/users/$1"), "/people/1"},
		"Rewrite to a query":  {rewrite("^/me", "/users/1?full=1"), "/me"},
		"RemoveTrailingSlash": {layer{echo: echoware.RemoveTrailingSlash(), echo5: echo5ware.RemoveTrailingSlash()}, "/users/1/"},
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.pre(given.pre)
				a.get("/users/{id}", new(counter).handle, core.StaleWhileRevalidate(time.Hour))
				a.handle(http.MethodPut, "/users/{id}", answering(http.StatusNoContent))

				a.fetch(given.path)
				time.Sleep(time.Minute)
				assert.Equal(t, "1", a.fetch(given.path).body)
				synctest.Wait()
				refreshed := a.fetch(given.path)
				assert.True(t, refreshed.hit())
				assert.Equal(t, "2", refreshed.body)

				for _, written := range []string{given.path, "/users/1"} {
					for _, read := range []string{given.path, "/users/1"} {
						a.fetch(read)
						a.do(http.MethodPut, written)
						assert.False(t, a.fetch(read).hit(), "PUT %s, GET %s", written, read)
					}
				}
			}, onEitherEcho)
		})
	}
}

func TestEchoMethodOverrideMakesAWrite(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.pre(layer{echo: echoware.MethodOverride(), echo5: echo5ware.MethodOverride()})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodDelete, "/a", answering(http.StatusNoContent))
		a.fetch("/a")
		assert.Equal(t, http.StatusNoContent, a.do(http.MethodPost, "/a", "X-HTTP-Method-Override: DELETE").status)
		assert.Equal(t, "2", a.fetch("/a").body)
	}, onEitherEcho)
}

func TestEchoHooksRunOncePerResponse(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		hook := func(name string) layer {
			return middleware(func(c *call, next func()) {
				if c.echo != nil {
					response := c.echo.Response()
					response.Before(func() { response.Header().Add(name, http.StatusText(response.Status)) })
				} else {
					response, _ := echo5.UnwrapResponse(c.w)
					response.Before(func() { response.Header().Add(name, http.StatusText(response.Status)) })
				}
				next()
			})
		}
		a := e.app(core.Config{}, hook("X-Outer"))
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			a.handle(method, "/fine", new(counter).handle, a.route(), hook("X-Inner"))
			a.handle(method, "/gone", func(c *call) { c.fail(http.StatusGone, "gone") }, a.route(), hook("X-Inner"))
		}

		for path, want := range map[string]string{"/fine": "OK", "/gone": "Gone"} {
			for _, method := range []string{http.MethodGet, http.MethodGet, http.MethodPost} {
				got := a.do(method, path)
				assert.Equal(t, []string{want}, got.header["X-Outer"], "%s %s", method, path)
				assert.Equal(t, []string{want}, got.header["X-Inner"], "%s %s", method, path)
			}
		}
	}, onEitherEcho)
}

func TestEchoHandlersOwn503IsNoTimeout(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			next()
			assert.Same(t, c.w, c.echo.Response())
			assert.Same(t, c.r, c.echo.Request())
		}))
		a.get("/a", answering(http.StatusServiceUnavailable))
		assert.Equal(t, http.StatusServiceUnavailable, a.fetch("/a").status)
		synctest.Wait()
	}, only(onEcho))
}

// Echo's Response takes a 1xx for the final status. A cache must not store what follows as a 200.
func TestEchoStatusAfterEarlyHintsOnItsResponse(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		a.get("/a", func(c *call) {
			c.w.WriteHeader(http.StatusEarlyHints)
			c.text(http.StatusNotFound, "missing")
		})
		for range 2 {
			got := a.fetch("/a")
			assert.Equal(t, http.StatusNotFound, got.status)
			assert.Equal(t, "missing", got.body)
		}
	}, onEitherEcho)
}

// This one fails only under the race detector.
func TestSecondUseLeavesEchosErrorHandlerAlone(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.handle(http.MethodGet, "/first", func(c *call) { c.fail(http.StatusForbidden, "no") }, a.watcher())
		second := a.watcher().echo(func(echo.Context) error { return nil })
		refused := func() { a.echo.ServeHTTP(httptest.NewRecorder(), a.request(http.MethodGet, "/first", "")) }
		refused()

		c := a.echo.NewContext(a.request(http.MethodGet, "/second", ""), httptest.NewRecorder())
		var both sync.WaitGroup
		both.Go(refused)
		both.Go(func() { assert.NoError(t, second(c)) })
		both.Wait()
	}, only(onEcho), memoryOnly)
}
