package suite

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echomw"
	"github.com/routecache/routecache/ginmw"
	"github.com/routecache/routecache/nethttpmw"
)

// partlyWatched returns an application whose /api/a is behind the cache's middleware, and /b is not.
// Both are behind enough other middleware to make a deep stack.
func partlyWatched(e env) *app {
	a := e.bareApp(core.Config{})
	var layers []layer
	for range 25 {
		layers = append(layers, middleware(func(_ *call, next func()) { next() }))
	}
	layers = append(layers, a.route())
	a.group("/api", a.watcher()).handle(http.MethodGet, "/a", new(counter).handle, layers...)
	a.handle(http.MethodGet, "/b", new(counter).handle, layers...)
	return a
}

func TestRouteOutsideTheWatchedGroupIsNotCached(t *testing.T) {
	for name, http2 := range map[string]bool{"http1": false, "http2": true} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := partlyWatched(e)
				a.http2 = http2
				for range 2 {
					assert.Equal(t, "1", a.fetch("/api/a").body)
					assert.Equal(t, "missing-use", a.fetch("/b").detail())
				}
				assert.Contains(t, a.logs.String(), "writes would go unseen")
			})
		})
	}
}

func TestGinAndEchoFindAnUnwatchedRouteWithoutAServer(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		router := partlyWatched(e).handler()
		get := func(path string) string {
			w := httptest.NewRecorder()
			router.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
			return w.Body.String()
		}
		assert.Equal(t, []string{"1", "1", "1", "2"}, []string{get("/api/a"), get("/api/a"), get("/b"), get("/b")})
	}, func(e env) bool { return e.framework != onNetHTTP })
}

func TestAnotherAdapterInFrontCanBeTheWatcher(t *testing.T) {
	for name, watched := range map[string]func(*core.Cache, http.Handler) http.Handler{
		"ginmw": func(c *core.Cache, h http.Handler) http.Handler {
			front := gin.New()
			front.Use(ginmw.Wrap(c).Gin()).Any("/*rest", gin.WrapH(h))
			return front
		},
		"echomw": func(c *core.Cache, h http.Handler) http.Handler {
			front := echo.New()
			front.Any("/*", echo.WrapHandler(h), echomw.Wrap(c).Echo())
			return front
		},
		"nethttpmw": func(c *core.Cache, h http.Handler) http.Handler { return nethttpmw.Wrap(c).Handler(h) },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.bareApp(core.Config{})
				a.get("/a", new(counter).handle)
				a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
				a.serveInstead(watched(a.cache, a.handler()))

				a.fetch("/a")
				assert.Equal(t, "1", a.fetch("/a").body)
				a.do(http.MethodPut, "/a")
				assert.Equal(t, "2", a.fetch("/a").body)
			})
		})
	}
}

func TestWatcherInFrontOfATimeoutAroundServeMuxCounts(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.use(layer{http: func(next http.Handler) http.Handler { return http.TimeoutHandler(next, time.Minute, "") }})
		a.get("/a", new(counter).handle)
		a.fetch("/a")
		assert.True(t, a.fetch("/a").hit())
	}, only(onNetHTTP))
}
