package suite

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-chi/chi/v5"
	chiware "github.com/go-chi/chi/v5/middleware"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// serveInstead makes the app's requests go to h, in place of its own router.
func (a *app) serveInstead(h http.Handler) {
	s := a.serve(h, a.http2)
	a.started = func() *server { return s }
}

func TestRouterMountedUnderTwoPrefixes(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/v1/users"}}}})
		a.get("/users/{id}", new(counter).handle, core.StaleWhileRevalidate(time.Hour))
		a.handle(http.MethodPost, "/users", answering(http.StatusCreated))
		root, inner := http.NewServeMux(), a.handler()
		root.Handle("/v1/", http.StripPrefix("/v1", inner))
		root.Handle("/v2/", http.StripPrefix("/v2", inner))
		a.serveInstead(root)

		for range 2 {
			assert.Equal(t, "1", a.fetch("/v1/users/1").body)
			assert.Equal(t, "2", a.fetch("/v2/users/1").body)
		}
		time.Sleep(time.Minute)
		assert.Equal(t, "1", a.fetch("/v1/users/1").body)
		synctest.Wait()
		refreshed := a.fetch("/v1/users/1")
		assert.True(t, refreshed.hit())
		assert.Equal(t, "3", refreshed.body)

		a.do(http.MethodPost, "/v1/users")
		assert.Equal(t, "4", a.fetch("/v1/users/1").body)
	})
}

// chiShop returns a chi application that takes the cache's middleware as chi's own.
func chiShop(a *app, use bool) http.Handler {
	var n counter
	show := func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprint(w, chi.URLParam(r, "shop"), " ", chi.URLParam(r, "id"), " ", n.Add(1))
	}
	cache, root, items := a.httpCache, chi.NewRouter(), chi.NewRouter()
	root.Use(chiware.RequestID, chiware.StripSlashes, chiware.GetHead, chiware.Timeout(time.Minute))
	if use {
		root.Use(cache.Handler)
	}
	items.With(cache.Route(core.Tags("item:{shop}:{id}"), core.StaleWhileRevalidate(time.Hour))).Get("/{id:[0-9]+}", show)
	root.Mount("/shops/{shop}/items", items)
	root.With(cache.Route(core.Invalidates("item:{shop}:{id}"))).Post("/restock/{shop}/{id}", func(http.ResponseWriter, *http.Request) {})
	root.Route("/shops/{shop}/pages", func(r chi.Router) {
		r.Use(cache.Route(core.StaleWhileRevalidate(time.Hour)))
		r.Get("/{id}", show)
		r.With(cache.Route(core.NoCache())).Get("/live", show)
	})
	if use {
		return root
	}
	return cache.Handler(root)
}

// chiPattern returns the Request.Pattern that chi gives a path in a subrouter. Older releases
// leave out the prefix.
func chiPattern(prefix, route, path string) (pattern string) {
	router := chi.NewRouter()
	router.Route(prefix, func(sub chi.Router) {
		sub.Get(route, func(_ http.ResponseWriter, r *http.Request) { pattern = r.Pattern })
	})
	router.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil))
	return pattern
}

func TestChi(t *testing.T) {
	for name, use := range map[string]bool{"Use": true, "wrapped": false} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.bareApp(core.Config{})
				a.serveInstead(chiShop(a, use))

				for range 2 {
					assert.Equal(t, "a 1 1", a.fetch("/shops/a/items/1").body)
					assert.Equal(t, "a 2 2", a.fetch("/shops/a/items/2").body)
					assert.Equal(t, "b faq 3", a.fetch("/shops/b/pages/faq").body)
				}
				assert.True(t, a.do(http.MethodHead, "/shops/a/items/1").hit())
				assert.Equal(t, "b  4", a.fetch("/shops/b/pages/live").body)
				assert.Equal(t, "b  5", a.fetch("/shops/b/pages/live").body)

				a.do(http.MethodPost, "/restock/a/2")
				assert.Equal(t, "a 1 1", a.fetch("/shops/a/items/1").body)
				assert.Equal(t, "a 2 6", a.fetch("/shops/a/items/2").body)

				time.Sleep(time.Minute)
				for _, want := range [][2]string{{"/shops/a/items/1", "a 1 7"}, {"/shops/b/pages/faq", "b faq 8"}} {
					assert.Equal(t, "stale", a.fetch(want[0]).detail())
					synctest.Wait()
					refreshed := a.fetch(want[0])
					assert.True(t, refreshed.hit())
					assert.Equal(t, want[1], refreshed.body)
				}
				assert.Contains(t, a.cache.Stats().Routes, chiPattern("/shops/{shop}/items", "/{id:[0-9]+}", "/shops/a/items/1"))
			}, only(onNetHTTP))
		})
	}
}

func TestChiRefreshesWithoutAServer(t *testing.T) {
	for name, use := range map[string]bool{"Use": true, "wrapped": false} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.bareApp(core.Config{})
				router := chiShop(a, use)
				get := func() string {
					w := httptest.NewRecorder()
					router.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/shops/a/items/1", nil))
					synctest.Wait()
					return w.Body.String()
				}
				get()
				time.Sleep(time.Minute)
				assert.Equal(t, "a 1 1", get())
				assert.Equal(t, "a 1 2", get())
				assert.Zero(t, a.cache.Stats().Total.RefreshFailures, a.logs.String())
			}, only(onNetHTTP))
		})
	}
}

// ServeMux notes its match on the request, where middleware around it reads it afterwards.
func TestOuterMiddlewareSeesWhatServeMuxMatched(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var log logBuffer
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			defer func() {
				_ = recover()
				_, _ = fmt.Fprintln(&log, c.r.Pattern, c.r.PathValue("id"), c.r.PathValue("rest"))
			}()
			next()
		}))
		a.get("/users/{id}/{rest...}", new(counter).handle)
		a.handle(http.MethodPut, "/users/{id}/{rest...}", answering(http.StatusNoContent))
		a.handle(http.MethodPost, "/users/{id}/{rest...}", func(*call) { panic("broken") })

		want := ""
		for _, method := range []string{http.MethodGet, http.MethodGet, http.MethodPut, http.MethodPost} {
			a.do(method, "/users/7/a/b")
			synctest.Wait()
			want += method + " /users/{id}/{rest...} 7 a/b\n"
		}
		assert.Equal(t, want, log.String())
	}, only(onNetHTTP))
}
