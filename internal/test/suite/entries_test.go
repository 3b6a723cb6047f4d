package suite

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func entryAt(path string, options ...core.Option) core.Target {
	return core.URL(origin+path, options...)
}

func textEntry(body string) core.Response {
	return core.Response{Header: http.Header{"Content-Type": {"text/plain"}}, Body: []byte(body)}
}

// storedBody returns the body of the entry at a target, or the error of Get.
func storedBody(a *app, at core.Target) string {
	entry, err := a.cache.Get(a.t.Context(), at)
	if err != nil {
		return err.Error()
	}
	return string(entry.Response.Body)
}

func TestGetDescribesAnEntry(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}}})
		a.get("/users/{id}", newHeldValue("ann").handle, core.Tags("user:{id}"), core.StaleIfError(time.Minute))
		get := func() (core.Entry, error) { return a.cache.Get(t.Context(), entryAt("/users/1?b=2&a=1")) }

		_, err := get()
		assert.ErrorIs(t, err, core.ErrNotFound)
		a.fetch("/users/1?a=1&b=2")
		time.Sleep(10 * time.Second)
		entry, err := get()
		require.NoError(t, err)
		assert.Positive(t, entry.Bytes)
		assert.Equal(t, core.Entry{
			Response: core.Response{Status: 200, Header: http.Header{"Content-Type": {"text/plain; charset=utf-8"}}, Body: []byte("ann")},
			Method:   "GET", URL: origin + "/users/1?a=1&b=2", RequestHeader: http.Header{}, Route: a.template("/users/{id}"),
			Tags: []string{"user:1", "users"}, Age: 10 * time.Second, TTL: time.Minute, Fresh: true, Bytes: entry.Bytes,
		}, entry)

		time.Sleep(50 * time.Second)
		entry, err = get()
		require.NoError(t, err)
		assert.False(t, entry.Fresh)
		time.Sleep(time.Minute)
		_, err = get()
		assert.ErrorIs(t, err, core.ErrNotFound)
	})
}

func TestEntriesAreCopiedInAndOut(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		given := textEntry("body")
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/a"), given))
		entry, err := a.cache.Get(t.Context(), entryAt("/a"))
		require.NoError(t, err)
		for _, r := range []core.Response{given, entry.Response} {
			r.Body[0], r.Header["Content-Type"][0] = 'X', "changed"
		}

		got := a.fetch("/a")
		assert.Equal(t, "body", got.body)
		assert.Equal(t, "text/plain", got.header.Get("Content-Type"))
	})
}

func TestRequestAddressesCredentialsVariantsAndBodies(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			c.w.Header().Set("Vary", "Accept-Language")
			runs.handle(c)
		})
		a.handle(http.MethodPost, "/a", runs.handle, a.route(core.Methods("POST")))
		a.get("/proxied", runs.handle)

		requests := []func() *http.Request{
			func() *http.Request { return a.request(http.MethodGet, "/a", "", "Accept-Language: de") },
			func() *http.Request { return a.request(http.MethodGet, "/a", "", "Accept-Language: fr") },
			func() *http.Request { return a.request(http.MethodGet, "/a", "", "Authorization: ann") },
			func() *http.Request { return a.request(http.MethodGet, "/a", "", "Host: other.test") },
			func() *http.Request { return a.request(http.MethodPost, "/a", "tea") },
			func() *http.Request { return a.request(http.MethodPost, "/a", "pot") },
			func() *http.Request { return a.request(http.MethodGet, "/proxied", "", "X-Forwarded-Host: one.test") },
			func() *http.Request { return a.request(http.MethodGet, "/proxied", "", "X-Forwarded-Host: two.test") },
		}
		for i, request := range requests {
			r := request()
			assert.Equal(t, core.ErrNotFound.Error(), storedBody(a, core.Request(r)), i)
			sent := a.send(r) // Get has left the body to be read
			assert.Equal(t, sent.body, storedBody(a, core.Request(request())), i)
		}

		french, err := a.cache.Get(t.Context(), core.Request(requests[1]()))
		require.NoError(t, err)
		assert.Equal(t, http.Header{"Accept-Language": {"fr"}}, french.RequestHeader)
		personal, err := a.cache.Get(t.Context(), core.Request(requests[2]()))
		require.NoError(t, err)
		assert.True(t, personal.Personal)
		assert.Empty(t, personal.RequestHeader)
	})
}

func TestTargetTakesTheOptionsThatShapeAKey(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/filtered", runs.handle, core.IgnoreQuery("utm_*"))
		a.get("/products/{id}", runs.handle, core.KeyFunc(keyedByProduct))
		a.handle(http.MethodGet, "/me", runs.handle, signIn, a.route(core.PerUser(signedInUser)))
		a.fetch("/filtered")
		a.fetch("/products/7")
		a.fetch("/me", "X-Login: ann")

		assert.Equal(t, "1", storedBody(a, entryAt("/filtered?utm_source=x", core.IgnoreQuery("utm_*"))))
		assert.Equal(t, "2", storedBody(a, entryAt("/", core.KeyFunc(func(core.Call) (string, bool) { return "product:7", true }))))
		assert.Equal(t, "3", storedBody(a, entryAt("/me", core.PerUser(func(core.Call) string { return "ann" }))))
		assert.Equal(t, core.ErrNotFound.Error(), storedBody(a, entryAt("/me")))
		assert.Contains(t, storedBody(a, entryAt("/me", core.PerUser(signedInUser))), "no-identity")
	})
}

func TestAddUpdateAndSet(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/a", runs.handle)
		ctx, at := t.Context(), entryAt("/a")

		assert.ErrorIs(t, a.cache.Update(ctx, at, textEntry("updated")), core.ErrNotFound)
		assert.NoError(t, a.cache.Add(ctx, at, textEntry("added")))
		assert.ErrorIs(t, a.cache.Add(ctx, at, textEntry("again")), core.ErrExists)
		added := a.fetch("/a")
		assert.Equal(t, "added", added.body)
		assert.Equal(t, "hit", added.cacheStatus())
		assert.Equal(t, http.StatusNotModified, a.fetch("/a", "If-None-Match: "+added.header.Get("Etag")).status)

		assert.NoError(t, a.cache.Update(ctx, at, textEntry("updated")))
		assert.Equal(t, "updated", a.fetch("/a", "If-None-Match: "+added.header.Get("Etag")).body)
		assert.NoError(t, a.cache.Set(ctx, at, core.Response{Status: http.StatusGone}))
		assert.Equal(t, http.StatusGone, a.fetch("/a").status)
		assert.Zero(t, runs.runs())
		assert.Equal(t, "1", a.fetch("/a", "Authorization: ann").body, "a URL addresses the entry without credentials")
	})
}

func TestOneOfConcurrentAddsWins(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		var added atomic.Int64
		var adding sync.WaitGroup
		for range 16 {
			adding.Go(func() {
				if a.cache.Add(t.Context(), entryAt("/a"), textEntry("body")) == nil {
					added.Add(1)
				}
			})
		}
		adding.Wait()
		assert.EqualValues(t, 1, added.Load())
	})
}

func TestWarmedEntryTakesOnItsRoutesLifetimeAndTags(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/users/{id}", new(counter).handle, core.TTL(time.Hour), core.Tags("user:{id}"))
		warm := func(path string, options ...core.Option) {
			require.NoError(t, a.cache.Set(t.Context(), entryAt(path, options...), textEntry("warm")))
		}

		warm("/users/1")
		assertLivesFor(a, "/users/1", time.Hour)
		warm("/users/2", core.TTL(5*time.Second))
		assertLivesFor(a, "/users/2", 5*time.Second)

		warm("/users/3")
		warm("/users/4")
		warm("/users/5", core.Tags("own"))
		assert.Equal(t, "warm", a.fetch("/users/3").body)
		require.NoError(t, a.cache.Invalidate(t.Context(), "user:3", "user:4", "own"))
		for _, path := range []string{"/users/3", "/users/4", "/users/5"} {
			assert.NotEqual(t, "warm", a.fetch(path).body, path)
		}
	})
}

func TestCacheAllLeavesAWarmedEntryToTheRoutesOwnAnnotation(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		a.handle(http.MethodGet, "/users/{id}", new(counter).handle, doorkeeper, a.route(core.Tags("user:{id}")))
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/users/1"), textEntry("warm")))

		for range 2 { // the first refusal does not show that the chain ends before the annotation
			assert.Equal(t, http.StatusUnauthorized, a.fetch("/users/1").status)
		}
		assert.Equal(t, "warm", a.fetch("/users/1", "X-Door: open").body)
		require.NoError(t, a.cache.Invalidate(t.Context(), "user:1"))
		assert.Equal(t, "1", a.fetch("/users/1", "X-Door: open").body)
	})
}

func TestGroupLeavesAWarmedEntryToTheRoutesOwnAnnotation(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		api := a.group("/api", a.route())
		api.handle(http.MethodGet, "/teams", new(counter).handle, a.route())
		api.handle(http.MethodGet, "/users", new(counter).handle, a.route(core.Tags("people")))
		a.fetch("/api/teams") // shows that the group has annotations inside it

		require.NoError(t, a.cache.Set(t.Context(), entryAt("/api/users"), textEntry("warm")))
		assert.Equal(t, "warm", a.fetch("/api/users").body)
		require.NoError(t, a.cache.Invalidate(t.Context(), "people"))
		assert.Equal(t, "1", a.fetch("/api/users").body)
	})
}

func TestCacheAllServesAWarmedEntryWhereNoAnnotationFollows(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		warmed := func(a *app) string {
			require.NoError(t, a.cache.Set(t.Context(), entryAt("/plain"), textEntry("warm")))
			return a.fetch("/plain").body
		}
		alone := e.app(core.Config{CacheAll: true})
		alone.handle(http.MethodGet, "/plain", new(counter).handle)
		assert.Equal(t, "warm", warmed(alone))

		mixed := e.app(core.Config{CacheAll: true})
		mixed.handle(http.MethodGet, "/plain", plainOK("cold"))
		mixed.get("/annotated", new(counter).handle)
		assert.Equal(t, "cold", warmed(mixed), "only a run of the chain shows what is in it")
		require.NoError(t, mixed.cache.Set(t.Context(), entryAt("/plain"), textEntry("cold\n")))
		mixed.fetch("/plain") // a run that repeats an entry is the handler's, and no login page
		assert.Equal(t, "warm", warmed(mixed))
	})
}

func TestSetReplacesEveryVariant(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			c.w.Header().Set("Vary", "Accept-Language")
			c.text(http.StatusOK, "old")
		})
		a.fetch("/a", "Accept-Language: de")
		a.fetch("/a", "Accept-Language: fr")

		german := core.Response{Header: http.Header{"Vary": {"Accept-Language"}}, Body: []byte("neu")}
		require.NoError(t, a.cache.Set(t.Context(), core.Request(a.request(http.MethodGet, "/a", "", "Accept-Language: de")), german))
		assert.Equal(t, "neu", a.fetch("/a", "Accept-Language: de").body)
		assert.Equal(t, "fwd=vary-miss; stored", a.fetch("/a", "Accept-Language: fr").cacheStatus())
	})
}

func TestSetWinsOverAFillThatBeganBeforeIt(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		user := newHeldValue("old")
		a := e.app(core.Config{})
		a.get("/a", user.handle)

		finish := user.slowFetch(a, "/a")
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/a"), textEntry("new")))
		assert.Equal(t, "new", a.fetch("/a").body)
		assert.Equal(t, "old", finish().body)
		assert.Equal(t, "new", a.fetch("/a").body)
	})
}

func TestSetWinsOverARefreshThatBeganBeforeIt(t *testing.T) {
	for name, status := range map[string]int{"stored": http.StatusOK, "dropped": http.StatusNotFound, "failed": http.StatusBadGateway} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.get("/a", func(c *call) {
					if a.cache.IsRefresh(c.ctx) {
						time.Sleep(time.Second)
						c.w.WriteHeader(status)
						return
					}
					c.text(http.StatusOK, "old")
				}, core.StaleWhileRevalidate(time.Hour), core.DropOnFailure())
				a.fetch("/a")
				time.Sleep(time.Minute)
				a.fetch("/a")
				synctest.Wait()

				require.NoError(t, a.cache.Set(t.Context(), entryAt("/a"), textEntry("new")))
				time.Sleep(2 * time.Second)
				assert.Equal(t, "new", a.fetch("/a").body)
			})
		})
	}
}

// A list's handler warms the entries of its items with what it has read.
func TestSetFromAFillIsAsOldAsThatFill(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		list := newHeldValue("list")
		a := e.app(core.Config{})
		a.get("/items/{id}", newHeldValue("from the database").handle)
		a.get("/list", func(c *call) {
			list.handle(c)
			assert.NoError(t, a.cache.Set(c.ctx, core.URL("/items/1"), textEntry("from the list")))
			assert.NoError(t, a.cache.Set(c.ctx, core.URL("/items/2"), textEntry("from the list")))
		})
		a.handle(http.MethodPut, "/items/{id}", answering(http.StatusNoContent))

		finish := list.slowFetch(a, "/list")
		a.do(http.MethodPut, "/items/2")
		finish()
		assert.Equal(t, "from the list", a.fetch("/items/1").body)
		assert.Equal(t, "from the database", a.fetch("/items/2").body)
	})
}

func TestSetRefusesWhatCannotBeStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxBodyBytes: 10})
		for want, r := range map[string]core.Response{
			"Set-Cookie":   {Header: http.Header{"set-cookie": {"s=1"}}},
			"Vary: *":      {Header: http.Header{"Vary": {"*"}}},
			"status 304":   {Status: http.StatusNotModified},
			"status 42":    {Status: 42},
			"MaxBodyBytes": textEntry(strings.Repeat("x", 11)),
		} {
			assert.ErrorContains(t, a.cache.Set(t.Context(), entryAt("/a"), r), want)
		}
		assert.ErrorContains(t, a.cache.Set(t.Context(), core.URL("/a"), textEntry("")), "needs a scheme and a host")
		assert.ErrorContains(t, a.cache.Set(t.Context(), entryAt("/a", core.TTL(-1)), textEntry("")), "TTL")
		assert.Error(t, a.cache.Set(t.Context(), core.Request(nil), textEntry("")))
		assert.Empty(t, listedPaths(a, core.All()))

		require.NoError(t, a.cache.Close())
		assert.ErrorIs(t, a.cache.Set(t.Context(), entryAt("/a"), textEntry("")), core.ErrClosed)
		assert.Equal(t, core.ErrClosed.Error(), storedBody(a, entryAt("/a")))
	})
}
