package suite

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	echo5 "github.com/labstack/echo/v5"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// Echo v5 has errors of several types, which tell their status by a method.
func TestEcho5ErrorsKeepTheirStatus(t *testing.T) {
	for _, err := range []error{echo5.ErrNotFound, fmt.Errorf("loading: %w", echo5.ErrNotFound)} {
		eachTimed(t, func(t *testing.T, e env) {
			a, h := e.app(core.Config{}), e.stagedHandler()
			a.get("/a", h.handle, core.StaleIfError(time.Hour))
			a.handle(http.MethodPut, "/a", func(c *call) { c.err = err })
			h.answer(a, "/a", plainOK("old"))
			assert.Equal(t, http.StatusNotFound, a.do(http.MethodPut, "/a").status)
			assert.True(t, a.fetchNow("/a").hit(), "a write that was refused invalidates nothing")

			time.Sleep(time.Minute)
			assert.Equal(t, http.StatusNotFound, h.answer(a, "/a", func(c *call) { c.err = err }).status)
		}, only(onEcho5))
	}
}

// With AutoHandleHEAD the router drops the body of a HEAD: outside a route's middleware, but inside Use.
func TestEcho5AutoHandleHEAD(t *testing.T) {
	for name, cacheAll := range map[string]bool{"annotated": false, "cache-all": true} {
		for _, first := range []string{http.MethodHead, http.MethodGet} {
			t.Run(name+", "+first+" first", func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					a := e.bareApp(core.Config{CacheAll: cacheAll, Defaults: []core.Option{core.StaleWhileRevalidate(time.Hour)}})
					a.echo5 = echo5.NewWithConfig(echo5.Config{Router: echo5.NewRouter(echo5.RouterConfig{AutoHandleHEAD: true})})
					a.use(a.watcher())
					var own []echo5.MiddlewareFunc
					if !cacheAll {
						own = append(own, a.route().echo5)
					}
					const body = "the whole body"
					a.echo5.GET("/a", func(c *echo5.Context) error { return c.String(http.StatusOK, body) }, own...)
					check := func(method string) reply {
						got := a.do(method, "/a")
						assert.Equal(t, http.StatusOK, got.status, method)
						assert.Equal(t, strconv.Itoa(len(body)), got.header.Get("Content-Length"), method)
						assert.Equal(t, map[string]string{http.MethodGet: body}[method], got.body, method)
						assert.Len(t, got.header["Cache-Status"], 1, method)
						synctest.Wait()
						return got
					}

					for range 2 { // on a miss, then on a stale entry
						check(first)
						check(http.MethodGet)
						assert.True(t, check(http.MethodHead).hit())
						assert.True(t, check(http.MethodGet).hit())
						time.Sleep(2 * time.Minute)
					}
				}, only(onEcho5))
			})
		}
	}
}

func TestEcho5SecondStatusIsAFailure(t *testing.T) {
	for name, then := range map[string]func(*echo5.Context) error{
		"JSON":       func(c *echo5.Context) error { return c.JSON(http.StatusNotFound, "gone") },
		"no content": func(c *echo5.Context) error { return c.NoContent(http.StatusBadGateway) },
		"panic":      func(*echo5.Context) error { panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.handle(http.MethodGet, "/a", func(c *call) {
					c.text(http.StatusOK, "begun")
					c.err = then(c.echo5)
				}, a.route(), layer{echo5: echo5ware.Recover()})

				first := a.fetch("/a")
				assert.Equal(t, http.StatusOK, first.status)
				assert.Equal(t, "error", first.detail())
				assert.False(t, a.fetch("/a").hit())
			}, only(onEcho5))
		})
	}
}

type markingWriter struct{ http.ResponseWriter }

func (w markingWriter) WriteHeader(status int) {
	w.Header().Set("X-Passed", "yes")
	w.ResponseWriter.WriteHeader(status)
}

func TestEcho5AnswersAnErrorThroughTheWriterThatMiddlewareLeft(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		marking := echo5.WrapMiddleware(func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				next.ServeHTTP(markingWriter{w}, r)
			})
		})
		a := e.app(core.Config{})
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			a.handle(method, "/a", func(c *call) { c.fail(http.StatusGone, "gone") }, a.route(), layer{echo5: marking})
		}
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			got := a.do(method, "/a")
			assert.Equal(t, http.StatusGone, got.status, method)
			assert.Equal(t, "yes", got.header.Get("X-Passed"), method)
		}
	}, only(onEcho5))
}

// An http.TimeoutHandler outside answers, and Echo recycles the context. The abandoned chain then unwinds
// through the cache, which must not put its old request and response back into that context.
func TestAbandonedEcho5ChainLeavesTheRecycledContextAlone(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		t.Run(method, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.bareApp(core.Config{})
				chain := a.watcher().echo5(a.route().echo5(func(*echo5.Context) error {
					time.Sleep(2 * time.Second)
					return nil
				}))
				c := a.echo5.NewContext(nil, nil)
				http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					c.SetRequest(r)
					c.SetResponse(echo5.NewResponse(w, c.Logger()))
					_ = chain(c)
				}), time.Second, "").ServeHTTP(httptest.NewRecorder(), a.request(method, "/slow", ""))
				synctest.Wait()

				next := httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/next", nil)
				c.Reset(next, httptest.NewRecorder())
				response := c.Response()
				synctest.Wait()
				time.Sleep(2 * time.Second)
				synctest.Wait()
				assert.Same(t, next, c.Request())
				assert.Same(t, response, c.Response())
			}, only(onEcho5))
		})
	}
}
