package suite

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// bodyEcho answers with the number of its run and the request's body.
func bodyEcho() handler {
	var runs counter
	return func(c *call) {
		body, err := io.ReadAll(c.r.Body)
		if err != nil {
			c.fail(http.StatusBadRequest, err.Error())
			return
		}
		c.text(http.StatusOK, "%d %s", runs.Add(1), body)
	}
}

func TestReadsWithABodyAreKeyedByIt(t *testing.T) {
	for method, option := range map[string]core.Option{http.MethodPost: core.Methods("post"), "QUERY": nil} {
		t.Run(method, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.handle(method, "/search", bodyEcho(), a.route(option))
				a.get("/search", newHeldValue("form").handle)

				for range 2 {
					for _, step := range []struct{ target, body, header, want string }{
						{"/search", "tea", "X-Other: 1", "1 tea"},
						{"/search", "tea", "X-Other: 2", "1 tea"},
						{"/search", "teapot", "X-Other: 1", "2 teapot"},
						{"/search", "", "X-Other: 1", "3 "},
						{"/search?page=2", "tea", "X-Other: 1", "4 tea"},
						{"/search", "tea", "Content-Type: text/csv", "5 tea"},
						{"/search", "tea", "Content-Encoding: br", "6 tea"},
						{"/search", "tea", "Content-Language: de", "7 tea"},
						{"/search", "tea", "Authorization: a", "8 tea"},
					} {
						assert.Equal(t, step.want, a.send(a.request(method, step.target, step.body, step.header)).body)
					}
					assert.Equal(t, "form", a.fetch("/search").body)
				}
			})
		})
	}
}

func TestReadWithABodyInvalidatesNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxBodyBytes: 16, Resources: map[string]core.Resource{"things": {Paths: []string{"/things"}}}})
		a.get("/things", new(counter).handle)
		a.handle(http.MethodPost, "/things", bodyEcho(), a.route(core.Methods("POST"), core.SkipIf(carriesHeader("X-Skip"))))
		a.handle(http.MethodPut, "/things/{id}", answering(http.StatusNoContent))
		search := func(body string, headers ...string) reply {
			return a.send(a.request(http.MethodPost, "/things", body, headers...))
		}

		a.fetch("/things")
		search("miss")
		assert.True(t, search("miss").hit())
		search("skipped", "X-Skip: 1")
		search(strings.Repeat("large", 10))
		assert.True(t, a.fetch("/things").hit())
		assert.Zero(t, a.cache.Stats().Total.Invalidations)

		a.do(http.MethodPut, "/things/1")
		assert.False(t, search("miss").hit(), "a real write drops it")
	})
}

func TestRequestBodyAboveTheLimitPassesThroughWhole(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		const limit = 1000
		a := e.app(core.Config{MaxBodyBytes: limit})
		a.handle(http.MethodPost, "/search", func(c *call) {
			n, _ := io.Copy(io.Discard, c.r.Body)
			c.text(http.StatusOK, "%d", n)
		}, a.route(core.Methods("POST")))

		for _, chunked := range []bool{false, true} {
			send := func(size int) reply {
				r := a.request(http.MethodPost, "/search", strings.Repeat("x", size))
				if chunked {
					r.ContentLength = -1
				}
				return a.send(r)
			}
			assert.Equal(t, "1000", send(limit).body)
			assert.True(t, send(limit).hit())
			for size, want := range map[int]string{limit + 1: "1001", 100 * limit: "100000"} {
				got := send(size)
				assert.Equal(t, want, got.body)
				assert.Equal(t, "fwd=bypass; detail=request-too-large", got.cacheStatus())
			}
		}
	})
}

func TestBodyThatMiddlewareConsumedIsNotKeyed(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		parse := middleware(func(c *call, next func()) {
			c.set("q", c.r.PostFormValue("q"))
			next()
		})
		a.handle(http.MethodPost, "/search", func(c *call) { c.text(http.StatusOK, "%s", c.value("q")) },
			parse, a.route(core.Methods("POST")))

		for _, q := range []string{"tea", "pot"} {
			got := a.send(a.request(http.MethodPost, "/search", "q="+q, "Content-Type: application/x-www-form-urlencoded"))
			assert.Equal(t, q, got.body)
			assert.Equal(t, "request-unreadable", got.detail())
		}
	})
}

func TestKeyFuncMayReadTheBody(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodPost, "/search", bodyEcho(), a.route(core.Methods("POST"), core.KeyFunc(func(c core.Call) (string, bool) {
			body, err := io.ReadAll(c.Request.Body)
			return strings.ToLower(string(body)), err == nil
		})))
		assert.Equal(t, "1 Tea", a.send(a.request(http.MethodPost, "/search", "Tea")).body)
		assert.Equal(t, "1 Tea", a.send(a.request(http.MethodPost, "/search", "TEA")).body)
	})
}

// A GraphQL route skips its mutations, which it can tell only from the body.
func TestPredicatesMayReadTheBody(t *testing.T) {
	isMutation := func(c core.Call) bool {
		body, _ := io.ReadAll(c.Request.Body)
		return strings.HasPrefix(string(body), "mutation")
	}
	for name, option := range map[string]core.Option{"SkipIf": core.SkipIf(isMutation), "RefreshIf": core.RefreshIf(isMutation)} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.handle(http.MethodPost, "/graphql", bodyEcho(), a.route(core.Methods("POST"), option))
				for _, want := range []string{"1 query", "1 query", "2 mutation", "3 mutation"} {
					assert.Equal(t, want, a.send(a.request(http.MethodPost, "/graphql", want[2:])).body)
				}
			})
		})
	}
}

func TestRefreshOfAReadWithABodySendsItAgain(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodPost, "/search", bodyEcho(), a.route(core.Methods("POST"), core.StaleWhileRevalidate(time.Hour)))
		search := func() string { return a.send(a.request(http.MethodPost, "/search", "tea")).body }

		search()
		time.Sleep(time.Minute)
		assert.Equal(t, "1 tea", search())
		synctest.Wait()
		assert.Equal(t, "2 tea", search())
		assert.Zero(t, a.cache.Stats().Total.Invalidations)
	})
}

func TestWriteRouteInsideAGroupThatReadsPosts(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		api := a.group("/api", a.route(core.Methods("POST"), core.Tags("api")))
		api.handle(http.MethodPost, "/search", bodyEcho())
		api.handle(http.MethodPost, "/orders", bodyEcho(), a.route(core.Invalidates("api")))
		post := func(path string) string { return a.send(a.request(http.MethodPost, path, "tea")).body }

		post("/api/search")
		assert.Equal(t, "1 tea", post("/api/search"))
		assert.Equal(t, "1 tea", post("/api/orders"))
		assert.Equal(t, "2 tea", post("/api/orders"))
		assert.Equal(t, "2 tea", post("/api/search"))
	})
}

func TestWriteRouteUnderCacheAllThatReadsPosts(t *testing.T) {
	for name, option := range map[string]core.Option{"Invalidates": core.Invalidates("other"), "NoCache": core.NoCache()} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{CacheAll: true, Defaults: []core.Option{core.Methods("POST")}})
				a.handle(http.MethodPost, "/search", bodyEcho())
				a.handle(http.MethodGet, "/orders", new(counter).handle)
				a.handle(http.MethodPost, "/orders", bodyEcho(), a.route(option))
				a.handle(http.MethodPost, "/search/slow", bodyEcho(), a.route(core.TTL(time.Hour)))
				post := func(path string) string { return a.send(a.request(http.MethodPost, path, "tea")).body }

				for _, path := range []string{"/search", "/search/slow"} {
					post(path)
					assert.Equal(t, "1 tea", post(path))
				}
				assert.Equal(t, "1", a.fetch("/orders").body)
				assert.Equal(t, "1 tea", post("/orders"))
				assert.Equal(t, "2", a.fetch("/orders").body)
				assert.Equal(t, "2 tea", post("/orders"))
				assert.Equal(t, "3", a.fetch("/orders").body)
			})
		})
	}
}

func TestFailedWriteUnderCacheAllThatReadsPostsInvalidatesNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true, Defaults: []core.Option{core.Methods("POST")}})
		a.handle(http.MethodGet, "/orders", new(counter).handle)
		a.handle(http.MethodPost, "/orders", func(c *call) { c.fail(http.StatusConflict, "no") }, a.route(core.NoCache()))

		a.fetch("/orders")
		for range 2 {
			assert.Equal(t, http.StatusConflict, a.do(http.MethodPost, "/orders").status)
			assert.True(t, a.fetch("/orders").hit())
		}
	})
}

func TestHandlerBehindASecondWatcherStillInstructsItsRead(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodPost, "/search", func(c *call) {
			a.cache.DontStore(c.ctx)
			c.text(http.StatusOK, "found")
		}, a.route(core.Methods("POST")), a.watcher())
		assert.Equal(t, "dont-store", a.do(http.MethodPost, "/search").detail())
	})
}
