package suite

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

// forwardInGin hands a request to the route for another path.
func forwardInGin(a *app, path string) handler {
	return func(c *call) {
		c.gin.Request.URL.Path = path
		a.gin.HandleContext(c.gin)
		if strings.HasPrefix(gin.Version, "v1.10.") {
			c.gin.Abort() // it would go on in the other route's chain, and run its handler again
		}
	}
}

func TestGinHandleContextToACachedRoute(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/new", new(counter).handle, core.StaleWhileRevalidate(time.Hour))
		a.handle(http.MethodGet, "/old", forwardInGin(a, "/new"))
		a.get("/older", forwardInGin(a, "/new"))
		a.handle(http.MethodDelete, "/new", answering(http.StatusNoContent))
		a.handle(http.MethodDelete, "/old", forwardInGin(a, "/new"))

		for _, path := range []string{"/old", "/older", "/new"} {
			miss, hit := a.fetch(path), a.fetch(path)
			assert.Equal(t, miss.body, hit.body, path)
			assert.Equal(t, []string{"routecache; hit"}, hit.header["Cache-Status"], path)
		}
		time.Sleep(time.Minute)
		assert.Equal(t, "1", a.fetch("/old").body)
		synctest.Wait()
		assert.Equal(t, "4", a.fetch("/old").body)

		assert.Equal(t, http.StatusNoContent, a.do(http.MethodDelete, "/old").status)
		for _, path := range []string{"/old", "/older", "/new"} {
			assert.False(t, a.fetch(path).hit(), path)
		}
	}, only(onGin))
}

// HandleContext puts Gin's own writer back, so the cache sees nothing of the response.
func TestGinHandleContextOutOfACachedRoute(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var log logBuffer
		a := e.app(core.Config{}, accessLogLayer(&log))
		for _, status := range []int{200, 203, 301, 404} {
			target := fmt.Sprint("/to/", status)
			a.handle(http.MethodGet, target, func(c *call) { c.text(status, "body") })
			a.get(fmt.Sprint("/from/", status), forwardInGin(a, target))
		}

		for _, status := range []int{200, 203, 301, 404} {
			for range 2 {
				got := a.fetch(fmt.Sprint("/from/", status))
				assert.Equal(t, status, got.status)
				assert.Equal(t, "body", got.body)
			}
			synctest.Wait()
			assert.Equal(t, 4, strings.Count(log.String(), fmt.Sprintln(status, 4)), "both passes of each request are logged")
		}
	}, only(onGin))
}

func TestGinHandleContextFailureDoesNotAddTheOldCopy(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/error", func(c *call) {
			c.text(http.StatusInternalServerError, "sorry")
			c.fail(http.StatusInternalServerError, "broken")
		})
		a.get("/a", func(c *call) {
			if c.r.Header.Get("X-Fail") != "" {
				forwardInGin(a, "/error")(c)
				return
			}
			c.text(http.StatusOK, "fine")
		}, core.StaleIfError(time.Hour))
		a.fetch("/a")
		time.Sleep(time.Minute)
		assert.Equal(t, "sorry", a.fetch("/a", "X-Fail: 1").body)
	}, only(onGin))
}

func TestGinRouteAddedBeforeUseIsNotCached(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.get("/early", new(counter).handle)
		a.use(a.watcher())
		a.get("/late", new(counter).handle)

		for range 2 {
			assert.Equal(t, "missing-use", a.fetch("/early").detail())
			assert.Equal(t, "1", a.fetch("/late").body)
		}
	}, only(onGin))
}

func TestGinDefaultsForUnknownRoutesSurvive(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		a.handle(http.MethodGet, "/a", new(counter).handle)
		for _, method := range []string{http.MethodGet, http.MethodGet, http.MethodPost} {
			got := a.do(method, "/nowhere")
			assert.Equal(t, http.StatusNotFound, got.status)
			assert.Equal(t, "404 page not found", got.body)
		}
		assert.Equal(t, "405 method not allowed", a.do(http.MethodPost, "/a").body)
	}, only(onGin))
}

// Gin's Stream asks its writer for CloseNotify, and does not check that it has the method.
func TestGinStreamBehindEitherAdapter(t *testing.T) {
	for _, adapter := range []string{"ginmw", "nethttpmw"} {
		t.Run(adapter, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				countdown := func(c *call) {
					left := 3
					c.gin.Stream(func(w io.Writer) bool {
						time.Sleep(time.Second)
						_, _ = fmt.Fprint(w, left)
						left--
						return left > 0
					})
				}
				a := e.bareApp(core.Config{CacheAll: true})
				if adapter == "ginmw" {
					a.use(a.watcher())
				} else {
					a.serveInstead(nethttpmw.Wrap(a.cache).Handler(a.gin))
				}
				a.handle(http.MethodGet, "/a", countdown)
				a.handle(http.MethodPost, "/a", countdown)
				assert.Equal(t, "321", a.do(http.MethodPost, "/a").body)

				leader := a.beginFetch("/a")
				synctest.Wait()
				waiter := a.beginFetch("/a")
				synctest.Wait()
				leader.leave()
				assert.Equal(t, "321", (<-waiter.reply).body, "the stream goes on for the client that stays")
				assert.Equal(t, "321", a.fetch("/a").body)
			}, only(onGin))
		})
	}
}

func TestGinErrorsAreRenderedOutside(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		render := layer{gin: func(c *gin.Context) {
			if c.Next(); len(c.Errors) > 0 && !c.Writer.Written() {
				c.JSON(http.StatusUnprocessableEntity, gin.H{"error": c.Errors.Last().Error()})
			}
		}}
		a := e.app(core.Config{}, render)
		invalid := func(c *call) { _ = c.gin.Error(io.ErrUnexpectedEOF) }
		a.get("/a", invalid)
		a.handle(http.MethodPost, "/a", invalid)

		for _, method := range []string{http.MethodGet, http.MethodGet, http.MethodPost} {
			got := a.do(method, "/a")
			assert.Equal(t, http.StatusUnprocessableEntity, got.status)
			assert.JSONEq(t, `{"error":"unexpected EOF"}`, got.body)
		}
	}, only(onGin))
}

func TestGinContextAsTheParentOfTheRequestsContext(t *testing.T) {
	// Without ContextWithFallback, this hides the values of the request's own context.
	trace := func(g *gin.Context) {
		ctx, cancel := context.WithCancel(g)
		defer cancel()
		g.Request = g.Request.WithContext(ctx)
		g.Next()
	}
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		a.gin.Use(trace)
		tagged, declined := new(counter), new(counter)
		a.get("/off", new(counter).handle, core.NoCache())
		a.handle(http.MethodGet, "/tagged", func(c *call) {
			a.cache.AddTags(c.ctx, "late")
			tagged.handle(c)
		})
		a.handle(http.MethodGet, "/declined", func(c *call) {
			a.cache.DontStore(c.r.Context())
			declined.handle(c)
		})
		a.handle(http.MethodPost, "/other", answering(http.StatusNoContent), a.route(core.Invalidates("late")))

		a.warmAll("/tagged")
		a.do(http.MethodPost, "/other")
		a.fetch("/off")
		a.fetch("/declined")
		for _, path := range []string{"/tagged", "/off", "/declined"} {
			assert.Equal(t, "2", a.fetch(path).body, path)
		}
		assert.NotContains(t, a.logs.String(), "WARN")
	}, only(onGin))
}
