package suite

import (
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// statusFromPath answers with the status that the route's parameter names, and the number of its run.
func statusFromPath() handler {
	var runs counter
	return func(c *call) {
		status, _ := strconv.Atoi(c.param("status"))
		c.w.Header().Set("X-Life", c.r.URL.Query().Get("life"))
		c.text(status, "%d", runs.Add(1))
	}
}

// assertLivesFor checks that a GET is stored, and is a hit for exactly ttl.
func assertLivesFor(a *app, target string, ttl time.Duration) {
	a.t.Helper()
	first := a.fetch(target)
	assert.Equal(a.t, "max-age="+strconv.Itoa(int(ttl.Seconds())), first.header.Get("Cache-Control"), target)
	time.Sleep(ttl - time.Millisecond)
	last := a.fetch(target)
	assert.True(a.t, last.hit(), target)
	assert.Equal(a.t, first.status, last.status, target)
	time.Sleep(time.Millisecond)
	assert.False(a.t, a.fetch(target).hit(), target)
}

func TestTTLFuncTakesTheLifetimeFromStatusAndHeaders(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{status}", statusFromPath(), core.Statuses(http.StatusOK, http.StatusNotFound),
			core.TTLFunc(func(status int, header http.Header) time.Duration {
				if status == http.StatusNotFound {
					return 5 * time.Second
				}
				life, _ := time.ParseDuration(header.Get("X-Life"))
				return life
			}))

		assertLivesFor(a, "/404", 5*time.Second)
		assertLivesFor(a, "/200?life=2h", 2*time.Hour)
		for _, target := range []string{"/200?life=-1s", "/200?life=0s"} {
			a.fetch(target)
			assert.Equal(t, "fwd=uri-miss; detail=no-lifetime", a.fetch(target).cacheStatus())
		}
	})
}

func TestStatusesReplaceTheStorableOnes(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/default/{status}", statusFromPath())
		a.get("/chosen/{status}", statusFromPath(), core.Statuses(http.StatusNotFound, http.StatusFound))

		for target, stored := range map[string]bool{
			"/default/200": true, "/default/203": true, "/default/204": true, "/default/301": true, "/default/308": true,
			"/default/201": false, "/default/302": false, "/default/404": false, "/default/500": false,
			"/chosen/404": true, "/chosen/302": true, "/chosen/200": false,
		} {
			first, second := a.fetch(target), a.fetch(target)
			assert.Equal(t, stored, second.hit(), target)
			assert.Equal(t, first.status, second.status, target)
		}
	})
}

func TestStoredNotFoundEndsWhenTheThingIsCreated(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/things/{status}", statusFromPath(), core.Statuses(http.StatusNotFound))
		a.handle(http.MethodPost, "/things", func(c *call) {
			c.w.Header().Set("Location", "/things/404")
			c.w.WriteHeader(http.StatusCreated)
		})

		a.fetch("/things/404")
		assert.True(t, a.fetch("/things/404").hit())
		a.do(http.MethodPost, "/things")
		assert.False(t, a.fetch("/things/404").hit())
	})
}

func TestHandlerSetsTheTTLOfItsResponse(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		h := func(c *call) {
			if life, err := time.ParseDuration(c.r.URL.Query().Get("before")); err == nil {
				a.cache.SetTTL(c.ctx, life)
			}
			c.text(http.StatusOK, "body")
			if life, err := time.ParseDuration(c.r.URL.Query().Get("after")); err == nil {
				a.cache.SetTTL(c.ctx, life)
			}
		}
		a.get("/a", h)
		a.get("/zero", h, core.TTL(0))
		a.get("/func", h, core.TTLFunc(func(int, http.Header) time.Duration { return time.Hour }))

		assertLivesFor(a, "/a?before=3s", 3*time.Second)
		assertLivesFor(a, "/a?after=2h", 2*time.Hour)
		assertLivesFor(a, "/a", time.Minute)
		assertLivesFor(a, "/zero?before=3s", 3*time.Second)
		assertLivesFor(a, "/func?before=3s", 3*time.Second)
		assert.Equal(t, "no-lifetime", a.fetch("/a?before=-1s").detail())
	})
}

func TestHandlerSaysNotToStore(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			time.Sleep(time.Second)
			runs.handle(c)
			a.cache.DontStore(c.ctx)
		})

		leader := a.beginFetch("/a")
		synctest.Wait()
		waiter := a.beginFetch("/a")
		got := <-leader.reply
		assert.Equal(t, "1", got.body)
		assert.Equal(t, "dont-store", got.detail())
		assert.NotContains(t, got.header.Get("Cache-Control"), "max-age")
		assert.Equal(t, "2", (<-waiter.reply).body)
		assert.Equal(t, "3", a.fetch("/a").body)
	})
}

func TestHandlerCallsDoNothingOutsideACachedRoute(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		h := func(c *call) {
			a.cache.SetTTL(c.ctx, time.Hour)
			a.cache.AddTags(c.ctx, "tag")
			runs.handle(c)
		}
		a.handle(http.MethodGet, "/plain", h)
		a.get("/off", h, core.NoCache())
		a.handle(http.MethodPost, "/write", h)

		for range 2 {
			a.fetch("/plain")
			a.fetch("/off")
			a.do(http.MethodPost, "/write")
		}
		assert.Equal(t, 6, runs.runs())
	})
}

func TestHandlerAddsTags(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/posts/{id}", func(c *call) {
			a.cache.AddTags(c.ctx, "author:"+c.param("id"))
			runs.handle(c)
			a.cache.AddTags(c.ctx, "late")
		}, core.Tags("posts"))

		a.fetch("/posts/1")
		for _, tag := range []string{"author:1", "late", "posts"} {
			assert.NoError(t, a.cache.Invalidate(t.Context(), "author:2"))
			assert.True(t, a.fetch("/posts/1").hit())
			assert.NoError(t, a.cache.Invalidate(t.Context(), tag))
			assert.False(t, a.fetch("/posts/1").hit(), tag)
		}
	})
}

// The tag is invalidated before the cache knows that the fill has it.
func TestTagAddedDuringAFillObeysThePromise(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		author := newHeldValue("v1")
		a := e.app(core.Config{})
		a.get("/post", func(c *call) {
			author.handle(c)
			a.cache.AddTags(c.ctx, "author")
		})

		finish := author.slowFetch(a, "/post")
		author.set("v2")
		assert.NoError(t, a.cache.Invalidate(t.Context(), "author"))
		later := a.beginFetch("/post")
		synctest.Wait()

		assert.Equal(t, "fwd=uri-miss; detail=invalidated", finish().cacheStatus())
		assert.Equal(t, "v2", (<-later.reply).body, "it joined the flight, but may not take its answer")
		assert.Equal(t, "v2", a.fetch("/post").body)
	})
}

func TestEntryWithTooManyTagsIsNotStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{n}", func(c *call) {
			n, _ := strconv.Atoi(c.param("n"))
			for i := range n {
				a.cache.AddTags(c.ctx, strconv.Itoa(i))
			}
			c.text(http.StatusOK, "body")
		})
		assert.Equal(t, "fwd=uri-miss; stored", a.fetch("/255").cacheStatus(), "its path is one more")
		assert.Equal(t, "too-many-tags", a.fetch("/256").detail())
	})
}
