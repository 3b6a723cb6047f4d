package suite

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// staleApp returns an application whose "/a" has just become stale, with the body "old".
func staleApp(e env, cfg core.Config, before ...layer) (*app, *stagedHandler) {
	a, h := e.app(cfg, before...), e.stagedHandler()
	a.get("/a", h.handle, core.StaleWhileRevalidate(5*time.Minute))
	h.answer(a, "/a", plainOK("old"))
	time.Sleep(time.Minute)
	return a, h
}

func TestStaleCallersReturnAtOnceAndOneRefreshRuns(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := staleApp(e, core.Config{})
		all := make([]pending, 20)
		for i := range all {
			all[i] = a.beginFetch("/a")
		}
		for _, p := range all {
			assert.Equal(t, "old", a.replyNow(p).body)
		}
		require.Equal(t, 2, h.begun())
		require.NoError(t, h.run(2).ctx.Err(), "the refresh outlives the request that began it")

		h.end(2, plainOK("new"))
		got := a.fetchNow("/a")
		assert.Equal(t, "new", got.body)
		assert.Equal(t, "hit", got.cacheStatus())
	})
}

func TestRefreshLeavesTheConnectionFree(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := staleApp(e, core.Config{})
		conn, err := a.started().dial(t.Context())
		require.NoError(t, err)
		in, start := bufio.NewReader(conn), time.Now()
		for range 3 {
			require.NoError(t, a.request(http.MethodGet, "/a", "").Write(conn))
			got, err := http.ReadResponse(in, nil)
			require.NoError(t, err)
			body, err := io.ReadAll(got.Body)
			require.NoError(t, err)
			assert.Equal(t, "old", string(body))
		}
		conn.Close()
		assert.Zero(t, time.Since(start))
		assert.NoError(t, h.run(2).ctx.Err())
	})
}

func TestFailedRefreshKeepsTheCopyAndBacksOff(t *testing.T) {
	failures := maps.Clone(abruptEndings)
	failures["500"] = plainly(http.StatusInternalServerError, "down")
	failures["500 with a cookie"] = plainly(http.StatusInternalServerError, "down", "Set-Cookie: a=1", "Cache-Control: no-store")
	failures["error"] = func(c *call) { c.fail(http.StatusBadGateway, "down") }
	for name, failure := range failures {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := staleApp(e, core.Config{})
				var attempts []int
				start := time.Now()
				// Each attempt is due at one of these, and the second before shows that it is not early.
				for _, second := range []int{0, 1, 2, 3, 6, 7, 14, 15, 30, 31, 62, 63, 122, 123, 182, 183, 299} {
					time.Sleep(time.Duration(second)*time.Second - time.Since(start))
					require.Equal(t, "old", a.fetchNow("/a").body, "at second %d", second)
					if run := h.begun(); run > len(attempts)+1 {
						attempts = append(attempts, second)
						h.end(run, failure)
					}
				}
				assert.Equal(t, []int{0, 1, 3, 7, 15, 31, 63, 123, 183, 299}, attempts)
				time.Sleep(time.Second)
				assert.Contains(t, a.logs.String(), "refresh failed")
				assert.Equal(t, "new", h.answer(a, "/a", plainOK("new")).body, "the window is over")
			})
		})
	}
}

func TestRefreshWithAnotherAnswerDropsTheCopy(t *testing.T) {
	for name, answer := range map[string]handler{
		"404":       plainly(http.StatusNotFound, "gone"),
		"404 error": func(c *call) { c.fail(http.StatusNotFound, "gone") },
		"redirect":  plainly(http.StatusFound, "moved", "Location: /b"),
		"cookie":    plainOK("mine", "Set-Cookie: id=1"),
		"no-store":  plainOK("secret", "Cache-Control: no-store"),
		"too large": plainOK(strings.Repeat("x", 2000)),
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := staleApp(e, core.Config{MaxBodyBytes: 1000})
				a.fetchNow("/a")
				h.end(2, answer)
				assert.Equal(t, "fwd=uri-miss; stored", h.answer(a, "/a", plainOK("new")).cacheStatus())
			})
		})
	}
}

func TestRefreshHasADeadlineOfItsOwn(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := staleApp(e, core.Config{RefreshTimeout: 5 * time.Second})
		a.fetchNow("/a")
		time.Sleep(4 * time.Second)
		require.NoError(t, h.run(2).ctx.Err())
		time.Sleep(3 * time.Second)
		require.ErrorIs(t, h.run(2).ctx.Err(), context.DeadlineExceeded)
		assert.Equal(t, "old", a.fetchNow("/a").body)
		h.end(3, plainOK("new"))
		assert.Equal(t, "new", a.fetchNow("/a").body)
	})
}

func TestCallerPastTheWindowJoinsTheRefresh(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := staleApp(e, core.Config{})
		time.Sleep(5*time.Minute - time.Second)
		a.fetchNow("/a")
		time.Sleep(2 * time.Second)
		late := a.boarded("/a")
		h.end(2, plainOK("new"))
		assert.Equal(t, "new", a.replyNow(late).body)
	})
}

func TestRefreshSeesItsOwnParametersAndValues(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			c.set("user", c.r.Header.Get("Authorization"))
			next()
		}))
		var version atomic.Int64
		a.get("/u/{id}", func(c *call) {
			if a.cache.IsRefresh(c.ctx) {
				time.Sleep(time.Second)
			}
			c.text(http.StatusOK, "%s %s %s v%d", c.param("id"), c.r.FormValue("q"), c.value("user"), version.Load())
		}, core.StaleWhileRevalidate(time.Hour))
		a.fetch("/u/1?q=one", "Authorization: ada")
		time.Sleep(time.Minute)
		version.Store(1)
		assert.Equal(t, "1 one ada v0", a.fetchNow("/u/1?q=one", "Authorization: ada").body)

		var traffic sync.WaitGroup
		for id := 2; id < 22; id++ {
			traffic.Go(func() {
				for n := range 10 {
					got := <-a.beginFetch(fmt.Sprintf("/u/%d?q=%d", id, n), "Authorization: ben").reply
					assert.Equal(t, fmt.Sprintf("%d %d ben v1", id, n), got.body)
					time.Sleep(200 * time.Millisecond)
				}
			})
		}
		traffic.Wait()
		got := a.fetch("/u/1?q=one", "Authorization: ada")
		assert.Equal(t, "1 one ada v1", got.body)
		assert.Equal(t, "hit", got.cacheStatus())
	})
}

func TestRefreshRenewsTheVariantThatWasAskedFor(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", inLanguage(new(counter)), core.StaleWhileRevalidate(time.Hour))
		var bodies []string
		for i, language := range []string{"en", "de", "de", "de", "en", "en", "de"} {
			if i == 2 {
				time.Sleep(time.Minute)
			}
			bodies = append(bodies, a.fetchNow("/a", "Accept-Language: "+language).body)
		}
		assert.Equal(t, []string{"en1", "de2", "de2", "de3", "en1", "en4", "de3"}, bodies)
	})
}

func TestRefreshNeedsNoServer(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a/{id}", func(c *call) {
			if a.cache.IsRefresh(c.ctx) {
				h.handle(c)
			} else {
				plainOK("old")(c)
			}
		}, core.StaleWhileRevalidate(time.Hour))
		router, targets := a.handler(), []string{"/a/1?b=2&a=1", "http://app.test/a/2?q=1", "https://app.test/a/3"}
		for _, target := range targets {
			asClient, err := http.NewRequestWithContext(t.Context(), http.MethodGet, target, nil)
			require.NoError(t, err)
			for _, r := range []*http.Request{httptest.NewRequest(http.MethodGet, target, nil), asClient} {
				require.NoError(t, a.cache.Clear(t.Context()))
				callDirectly(router, r)
				time.Sleep(time.Minute)
				next := h.begun() + 1
				assert.Equal(t, "stale", callDirectly(router, r).detail(), target)
				h.end(next, plainOK("new"))
				assert.Equal(t, "new", callDirectly(router, r).body, target)
			}
		}
	})
}

func TestOuterMiddlewareCanTellARefresh(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		seen, headers := make(chan bool, 10), make(chan http.Header, 10)
		a := e.bareApp(core.Config{})
		a.use(middleware(func(c *call, next func()) {
			seen <- a.cache.IsRefresh(c.ctx)
			headers <- c.r.Header.Clone()
			next()
		}), a.watcher())
		a.get("/a", new(counter).handle, core.StaleWhileRevalidate(time.Hour))
		a.fetch("/a")
		time.Sleep(time.Minute)
		a.fetchNow("/a")

		require.Len(t, seen, 3)
		assert.Equal(t, []bool{false, false, true}, []bool{<-seen, <-seen, <-seen})
		_, ofCaller, ofRefresh := <-headers, <-headers, <-headers
		assert.Equal(t, ofCaller, ofRefresh, "no header marks a refresh, so no client can pose as one")
		assert.False(t, a.cache.IsRefresh(t.Context()))
	})
}

func TestRefreshThatOuterMiddlewareRefusesMovesToTheForeground(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var used sync.Map
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			if _, again := used.LoadOrStore(c.r.Header.Get("X-Nonce"), true); again {
				c.text(http.StatusUnauthorized, "used")
				return
			}
			next()
		}))
		a.get("/a", new(counter).handle, core.StaleWhileRevalidate(time.Hour))
		a.fetch("/a", "X-Nonce: 1")
		time.Sleep(time.Minute)
		assert.Equal(t, "1", a.fetchNow("/a", "X-Nonce: 2").body)
		assert.Equal(t, "fwd=stale; stored", a.fetchNow("/a", "X-Nonce: 3").cacheStatus())
		assert.Equal(t, "2", a.fetchNow("/a", "X-Nonce: 4").body)
	})
}

func TestConcurrentRefreshesAreCapped(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{MaxRefreshes: 2}), e.stagedHandler()
		a.get("/{id}", h.handle, core.StaleWhileRevalidate(time.Hour))
		targets := []string{"/1", "/2", "/3"}
		for _, target := range targets {
			h.answer(a, target, plainOK("old"))
		}
		time.Sleep(time.Minute)
		for _, target := range targets {
			assert.Equal(t, "old", a.fetchNow(target).body)
		}
		require.Equal(t, 3+2, h.begun())

		h.end(4, plainOK("new"))
		a.fetchNow("/3")
		h.end(6, plainOK("new"))
		assert.Equal(t, "new", a.fetchNow("/3").body)
	})
}

// A handler may answer from another route of its own router, with its own context.
func TestRefreshMayCallAnotherCachedRoute(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		var router http.Handler
		a.get("/part", new(counter).handle, core.TTL(time.Second))
		a.get("/page", func(c *call) {
			part := callDirectly(router, httptest.NewRequestWithContext(c.r.Context(), http.MethodGet, "/part", nil))
			c.text(part.status, "page with %s", part.body)
		}, core.StaleWhileRevalidate(time.Hour))
		router = a.handler()
		a.started = sync.OnceValue(func() *server { return e.serve(router, false) })
		a.fetch("/page")
		time.Sleep(time.Minute)
		assert.Equal(t, "page with 1", a.fetchNow("/page").body)
		assert.Equal(t, "page with 2", a.fetchNow("/page").body)
	})
}
