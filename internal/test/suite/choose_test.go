package suite

import (
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// heldValue is a value in a database, with a handler that reads it and can then be held up.
type heldValue struct {
	value atomic.Pointer[string]
	hold  atomic.Pointer[readHold]
	reads atomic.Int64
}

type readHold struct{ reached, release chan struct{} }

func newHeldValue(value string) *heldValue {
	v := &heldValue{}
	v.set(value)
	return v
}

func (v *heldValue) set(value string) { v.value.Store(&value) }

func (v *heldValue) handle(c *call) {
	v.reads.Add(1)
	value := *v.value.Load()
	if hold := v.hold.Swap(nil); hold != nil {
		close(hold.reached)
		<-hold.release
	}
	c.text(http.StatusOK, "%s", value)
}

// slowFetch returns once a GET has read the value. finish lets it end, and returns its reply.
func (v *heldValue) slowFetch(a *app, target string, headers ...string) (finish func() reply) {
	a.t.Helper()
	hold := &readHold{make(chan struct{}), make(chan struct{})}
	v.hold.Store(hold)
	slow := a.beginFetch(target, headers...)
	select {
	case <-hold.reached:
	case got := <-slow.reply:
		a.t.Fatalf("the handler did not run: %+v", got)
	}
	return func() reply {
		close(hold.release)
		return <-slow.reply
	}
}

// doorkeeper refuses a request without the right X-Door, a header that the cache does not key on.
var doorkeeper = middleware(func(c *call, next func()) {
	if c.r.Header.Get("X-Door") != "open" {
		c.text(http.StatusUnauthorized, "refused")
		return
	}
	next()
})

func carriesHeader(name string) func(core.Call) bool {
	return func(c core.Call) bool { return c.Request.Header.Get(name) != "" }
}

func TestCacheAllCachesEveryGetWithDefaults(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true, Defaults: []core.Option{core.TTL(5 * time.Second)}})
		a.handle(http.MethodGet, "/things", new(counter).handle)
		a.handle(http.MethodPost, "/things", new(counter).handle)

		assert.Equal(t, "max-age=5", a.fetch("/things").header.Get("Cache-Control"))
		assert.Equal(t, "1", a.fetch("/things").body)
		time.Sleep(5 * time.Second)
		assert.Equal(t, "2", a.fetch("/things").body)

		assert.Equal(t, "1", a.do(http.MethodPost, "/things").body)
		assert.Equal(t, "2", a.do(http.MethodPost, "/things").body)
		assert.Equal(t, "3", a.fetch("/things").body)
	})
}

func TestOnlyAnnotatedRoutesAreCachedWithoutCacheAll(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.TTL(time.Hour)}})
		a.handle(http.MethodGet, "/plain", new(counter).handle)
		a.get("/annotated", new(counter).handle)

		assert.Empty(t, a.fetch("/plain").cacheStatus())
		assert.Equal(t, "2", a.fetch("/plain").body)
		assert.Equal(t, "max-age=3600", a.fetch("/annotated").header.Get("Cache-Control"))
	})
}

func TestNoCacheOptsOutOfCacheAllAndGroups(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		a.get("/live", new(counter).handle, core.NoCache())
		api := a.group("/api", a.route())
		api.handle(http.MethodGet, "/live", new(counter).handle, a.route(core.NoCache()))
		api.handle(http.MethodGet, "/kept", new(counter).handle)
		api.handle(http.MethodPut, "/kept", answering(http.StatusNoContent), a.route(core.NoCache()))

		for _, path := range []string{"/live", "/api/live"} {
			for _, want := range []string{"1", "2", "3"} {
				got := a.fetch(path)
				assert.Equal(t, want, got.body)
				assert.Equal(t, []string{"routecache; fwd=bypass; detail=no-cache-route"}, got.header["Cache-Status"])
				assert.Empty(t, got.header.Get("Cache-Control"))
			}
		}
		a.fetch("/api/kept")
		assert.Equal(t, "1", a.fetch("/api/kept").body)
		a.do(http.MethodPut, "/api/kept")
		assert.Equal(t, "2", a.fetch("/api/kept").body, "a write invalidates under NoCache too")
	})
}

func TestNoCacheUnderCacheAllNeverSharesARun(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{CacheAll: true})
		a.get("/live", func(c *call) {
			time.Sleep(time.Second)
			runs.handle(c)
		}, core.NoCache())

		start := time.Now()
		requests := []pending{a.beginFetch("/live"), a.beginFetch("/live"), a.beginFetch("/live")}
		var bodies []string
		for _, r := range requests {
			bodies = append(bodies, (<-r.reply).body)
		}
		assert.ElementsMatch(t, []string{"1", "2", "3"}, bodies)
		assert.Equal(t, time.Second, time.Since(start), "they run side by side")
	})
}

func TestInnermostAnnotationDecidesAlone(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true, Defaults: []core.Option{core.TTL(time.Hour)}})
		api := a.group("/api", a.route(core.TTL(10*time.Minute), core.Shared(), core.IgnoreQuery("page")))
		api.handle(http.MethodGet, "/group", new(counter).handle)
		api.handle(http.MethodGet, "/own", new(counter).handle, a.route(core.TTL(time.Second)))
		a.group("/off", a.route(core.NoCache())).handle(http.MethodGet, "/on", new(counter).handle, a.route())

		assert.Equal(t, "max-age=600", a.fetch("/api/group").header.Get("Cache-Control"))
		assert.True(t, a.fetch("/api/group?page=2", "Authorization: a").hit())

		own := a.fetch("/api/own")
		assert.Equal(t, []string{"max-age=1"}, own.header["Cache-Control"])
		assert.Equal(t, []string{"routecache; fwd=uri-miss; stored"}, own.header["Cache-Status"])
		assert.Equal(t, "1", a.fetch("/api/own").body)
		assert.Equal(t, "2", a.fetch("/api/own?page=2").body, "the group's IgnoreQuery does not apply")
		assert.Equal(t, "3", a.fetch("/api/own", "Authorization: a").body, "nor does its Shared")
		time.Sleep(time.Second)
		assert.Equal(t, "4", a.fetch("/api/own").body, "nor its TTL")

		a.fetch("/off/on")
		assert.Equal(t, []string{"routecache; hit"}, a.fetch("/off/on").header["Cache-Status"])
	})
}

func TestAuthBetweenAnnotationsIsNeverSkipped(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		secret := newHeldValue("secret")
		a := e.app(core.Config{CacheAll: true})
		a.handle(http.MethodGet, "/secret/{id}", secret.handle,
			a.route(), doorkeeper, a.route(core.TTL(2*time.Hour), core.StaleWhileRevalidate(time.Hour)))
		check := func(when string) {
			assert.Equal(t, http.StatusUnauthorized, a.fetch("/secret/1").status, when)
			assert.Equal(t, "secret", a.fetch("/secret/1", "X-Door: open").body, when)
			assert.Equal(t, http.StatusUnauthorized, a.fetch("/secret/1").status, when)
		}

		finish := secret.slowFetch(a, "/secret/1", "X-Door: open")
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/secret/1").status, "during the fill")
		finish()
		check("fresh")
		time.Sleep(90 * time.Minute)
		check("once the outer annotations have forgotten the inner one")
		assert.EqualValues(t, 1, secret.reads.Load())
		time.Sleep(75 * time.Minute)
		check("stale")
		synctest.Wait()
		check("refreshed")
		assert.EqualValues(t, 2, secret.reads.Load())
	})
}

func TestWaiterAtAnOuterAnnotationStillMeetsTheAuthInside(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		slow := middleware(func(_ *call, next func()) {
			time.Sleep(time.Second)
			next()
		})
		a.handle(http.MethodGet, "/secret", newHeldValue("secret").handle, slow, doorkeeper, a.route())

		insider := a.beginFetch("/secret", "X-Door: open")
		synctest.Wait()
		outsider := a.beginFetch("/secret")
		assert.Equal(t, "secret", (<-insider.reply).body)
		assert.Equal(t, http.StatusUnauthorized, (<-outsider.reply).status)
	})
}

func TestAuthBeforeCacheAllRunsOnHits(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true}, doorkeeper)
		a.handle(http.MethodGet, "/secret", new(counter).handle)

		a.fetch("/secret", "X-Door: open")
		assert.True(t, a.fetch("/secret", "X-Door: open").hit())
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/secret").status)
	})
}

func TestSkipIfNeitherReadsNorStores(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.SkipIf(carriesHeader("X-Preview")))

		assert.Equal(t, "fwd=bypass; detail=skipped", a.fetch("/a", "X-Preview: 1").cacheStatus())
		assert.Equal(t, "2", a.fetch("/a").body)
		assert.Equal(t, "3", a.fetch("/a", "X-Preview: 1").body)
		assert.Equal(t, "2", a.fetch("/a").body)
	})
}

func TestRefreshIfReplacesTheEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		price := newHeldValue("v1")
		a := e.app(core.Config{})
		a.get("/a", price.handle, core.RefreshIf(carriesHeader("X-Refresh")))
		a.fetch("/a")
		price.set("v2")

		finish := price.slowFetch(a, "/a", "X-Refresh: 1")
		assert.Equal(t, "v1", a.fetch("/a").body, "others are served meanwhile")
		forced := finish()
		assert.Equal(t, "v2", forced.body)
		assert.Equal(t, "fwd=request; stored", forced.cacheStatus())
		after := a.fetch("/a")
		assert.Equal(t, "v2", after.body)
		assert.True(t, after.hit())
	})
}

func TestForcedRefreshIsNotUndoneByAnEarlierFill(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		price := newHeldValue("v1")
		a := e.app(core.Config{})
		a.get("/a", price.handle, core.RefreshIf(carriesHeader("X-Refresh")))

		finish := price.slowFetch(a, "/a")
		price.set("v2")
		assert.Equal(t, "v2", a.fetch("/a", "X-Refresh: 1").body)
		assert.Equal(t, "v1", finish().body)
		assert.Equal(t, "v2", a.fetch("/a").body)
	})
}
