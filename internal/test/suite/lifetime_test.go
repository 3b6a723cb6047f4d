package suite

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestLifeOfAnEntry(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var users counter
		a := e.app(core.Config{})
		a.get("/users/{id}", users.handle, core.TTL(time.Minute), core.StaleWhileRevalidate(time.Hour))
		a.handle(http.MethodPatch, "/users/{id}", answering(http.StatusNoContent))

		assert.Equal(t, "fwd=uri-miss; stored", a.fetch("/users/1?a=1&b=2").cacheStatus())
		assert.Equal(t, "hit", a.fetch("/users/1?b=2&a=1").cacheStatus())

		time.Sleep(time.Minute)
		stale := a.fetch("/users/1?a=1&b=2")
		assert.Equal(t, "1", stale.body)
		assert.Equal(t, "stale", stale.detail())
		synctest.Wait()
		refreshed := a.fetch("/users/1?a=1&b=2")
		assert.Equal(t, "2", refreshed.body)
		assert.True(t, refreshed.hit())

		a.do(http.MethodPatch, "/users/1")
		assert.Equal(t, "3", a.fetch("/users/1?a=1&b=2").body)
		assert.Equal(t, 3, users.runs())
	})
}

func TestFirstResponseIsStored(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		miss, hit := a.fetch("/a"), a.fetch("/a")
		assert.Equal(t, miss.body, hit.body)
		assert.Equal(t, "max-age=60", hit.header.Get("Cache-Control"))
		assert.Equal(t, "0", hit.header.Get("Age"))
	})
}

func TestEntryIsFreshForExactlyItsTTL(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.fetch("/a")
		time.Sleep(time.Minute - time.Millisecond)
		last := a.fetch("/a")
		assert.Equal(t, "hit", last.cacheStatus())
		assert.Equal(t, "59", last.header.Get("Age"))
		time.Sleep(time.Millisecond)
		assert.Equal(t, "2", a.fetch("/a").body)
	})
}

func TestStaleResponseSaysHowOldItIs(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, _ := staleApp(e, core.Config{})
		time.Sleep(29500 * time.Millisecond)
		got := a.fetchNow("/a")
		assert.Equal(t, "hit; ttl=-30; detail=stale", got.cacheStatus())
		assert.Equal(t, "89", got.header.Get("Age"))
	})
}

func TestForeverNeverExpires(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.TTL(core.Forever), core.StaleWhileRevalidate(time.Hour))
		a.get("/b", new(counter).handle, core.StaleWhileRevalidate(core.Forever), core.StaleIfError(core.Forever))
		a.warmAll("/a", "/b")
		time.Sleep(50 * 365 * 24 * time.Hour)
		assert.Equal(t, "hit", a.fetch("/a").cacheStatus())
		assert.Equal(t, "stale", a.fetchNow("/b").detail())
	})
}

func TestZeroTTLWithAWindowRefreshesOnEveryUse(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.TTL(0), core.StaleWhileRevalidate(time.Hour))
		for _, body := range []string{"1", "1", "2", "3"} {
			assert.Equal(t, body, a.fetchNow("/a").body)
			time.Sleep(time.Millisecond)
		}
	})
}

func TestOldCopyStandsInForAFailure(t *testing.T) {
	for name, failure := range map[string]handler{
		"503":        plainly(http.StatusServiceUnavailable, "down", "Retry-After: 5", "Set-Cookie: a=1"),
		"bare 503":   answering(http.StatusServiceUnavailable),
		"error":      func(c *call) { c.fail(http.StatusServiceUnavailable, "down") },
		"large page": plainly(http.StatusServiceUnavailable, strings.Repeat("x", 2000)),
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := e.app(core.Config{MaxBodyBytes: 1000}), e.stagedHandler()
				a.get("/a", h.handle, core.StaleIfError(time.Hour))
				h.answer(a, "/a", plainOK("old"))

				time.Sleep(time.Minute + time.Hour - time.Second)
				all := a.boardedMany(3, "/a")
				h.end(2, failure)
				for _, p := range all {
					got := a.replyNow(p)
					assert.Equal(t, http.StatusOK, got.status)
					assert.Equal(t, "old", got.body)
					assert.Equal(t, "fwd=stale; fwd-status=503; detail=stale-if-error", got.cacheStatus())
					assert.Equal(t, "3659", got.header.Get("Age"))
					assert.Empty(t, got.header.Get("Retry-After")+got.header.Get("Set-Cookie"))
				}

				time.Sleep(time.Second)
				assert.Equal(t, http.StatusServiceUnavailable, h.answer(a, "/a", failure).status, "the window is over")
			})
		})
	}
}

func TestOldCopyDoesNotStandInForA4xx(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		for _, gone := range []handler{answering(http.StatusNotFound), func(c *call) { c.fail(http.StatusNotFound, "gone") }} {
			h.answer(a, "/a", plainOK("old"))
			time.Sleep(time.Minute)
			assert.Equal(t, http.StatusNotFound, h.answer(a, "/a", gone).status)
			assert.Equal(t, http.StatusBadGateway, h.answer(a, "/a", answering(http.StatusBadGateway)).status, "nor does it come back")
		}
	})
}

func TestOldCopyStandsInForAHandlerPastItsDeadline(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}, deadlineFromHeader), e.stagedHandler()
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		h.answer(a, "/a", plainOK("old"))
		time.Sleep(time.Minute)
		leader, waiter := a.boarded("/a", "X-Timeout: 2s"), a.boarded("/a", "X-Timeout: 1s")
		time.Sleep(time.Second)
		assert.Equal(t, "old", a.replyNow(waiter).body)
		time.Sleep(time.Second)
		assert.Equal(t, "old", a.replyNow(leader).body)
	})
}

func TestCacheControlStatesTheLifetime(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.TTL(10 * time.Second)}})
		routes := []struct {
			control string
			options []core.Option
		}{
			{"max-age=10", nil},
			{"max-age=31536000", []core.Option{core.TTL(core.Forever)}},
			{"max-age=10, stale-while-revalidate=300, stale-if-error=3600", []core.Option{core.StaleWhileRevalidate(5 * time.Minute), core.StaleIfError(time.Hour)}},
			{"no-cache", []core.Option{core.ClientsRevalidate(), core.StaleWhileRevalidate(time.Hour)}},
		}
		for i, route := range routes {
			a.get(fmt.Sprint("/", i), plainOK("a"), route.options...)
		}
		for i, route := range routes {
			for _, hit := range []bool{false, true} {
				got := a.fetch(fmt.Sprint("/", i))
				assert.Equal(t, hit, got.hit())
				assert.Equal(t, []string{route.control}, got.header.Values("Cache-Control"))
			}
		}
	})
}

func TestApplicationsCacheControlIsLeftAlone(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/handler", plainOK("a", "Cache-Control: public, max-age=5"))
		a.handle(http.MethodGet, "/outer", plainOK("a"), middleware(func(c *call, next func()) {
			c.w.Header().Set("Cache-Control", "public, max-age=5")
			next()
		}), a.route())
		for _, hit := range []bool{false, true} {
			for _, target := range []string{"/handler", "/outer"} {
				got := a.fetch(target)
				assert.Equal(t, hit, got.hit())
				assert.Equal(t, []string{"public, max-age=5"}, got.header.Values("Cache-Control"))
			}
			time.Sleep(30 * time.Second)
		}
	})
}

func TestClientThatRevalidatesSeesAWriteAtOnce(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.ClientsRevalidate())
		a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
		held := "If-None-Match: " + a.fetch("/a").header.Get("Etag")

		unchanged := a.fetch("/a", held)
		assert.Equal(t, http.StatusNotModified, unchanged.status)
		assert.Equal(t, "no-cache", unchanged.header.Get("Cache-Control"))
		assert.True(t, unchanged.hit())
		a.do(http.MethodPut, "/a")
		assert.Equal(t, "2", a.fetch("/a", held).body)
	})
}

func TestClientsNoCacheCountsOnlyWhereTheRouteOptsIn(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/plain", new(counter).handle)
		a.get("/obliging", new(counter).handle, core.HonorClient())
		a.warmAll("/plain", "/obliging")
		for _, header := range []string{"Cache-Control: no-cache", "Pragma: no-cache", "Cache-Control: max-age=0"} {
			assert.True(t, a.fetch("/plain", header).hit(), header)
			assert.False(t, a.fetch("/obliging", header).hit(), header)
		}
	})
}
