package suite

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// enoughForAHabit is how many reads make the cache take their route for one with no annotation.
const enoughForAHabit = 3

// teaser answers by itself a request that has a query.
var teaser = middleware(func(c *call, next func()) {
	if c.r.URL.RawQuery == "" {
		next()
	} else {
		c.text(http.StatusOK, "sign in to read on")
	}
})

func (a *app) formHabit(path string) {
	for range enoughForAHabit {
		require.Equal(a.t, http.StatusOK, a.fetch(path+"?teaser").status)
	}
}

func TestReadThatReachesAnAnnotationUnexpectedlyStoresNoOldRow(t *testing.T) {
	for name, uses := range map[string]func(*app) []layer{
		"one Use":  func(*app) []layer { return nil },
		"two Uses": func(a *app) []layer { return []layer{a.watcher()} },
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				p := newProfileApp(e, teaser)
				p.get("/users/1", showUser)
				p.handle(http.MethodGet, "/me", func(c *call) {
					if c.value("user") == "old" {
						assert.NoError(t, p.cache.Set(c.ctx, entryAt("/users/1"), textEntry("old")))
					}
					showUser(c)
				}, append(uses(p.app), p.route())...)
				p.formHabit("/me")

				p.pause.Store(true)
				other := p.boarded("/me")
				assert.Equal(t, "old", p.replyNow(p.overtake(putMe)).body)
				assert.Equal(t, "old", p.replyNow(other).body)
				assert.Equal(t, "new", p.fetch("/users/1").body)
				assert.Equal(t, "new", p.fetch("/me").body)
				assert.True(t, p.fetch("/me").hit())
				assert.Empty(t, p.loggedWarnings())
			})
		})
	}
}

// newWarmingApp has a route with no annotation that calls Set when it is let go, unless it is asked for its teaser.
func newWarmingApp(e env) (_ *app, letGo func()) {
	a, held := e.app(core.Config{}), make(chan struct{})
	a.handle(http.MethodGet, "/items", func(c *call) {
		if c.r.URL.RawQuery == "" {
			<-held
			assert.NoError(a.t, a.cache.Set(c.r.Context(), entryAt("/items/1"), textEntry("old")))
		}
		c.text(http.StatusOK, "list")
	})
	a.get("/items/{id}", plainOK("new"))
	a.handle(http.MethodPut, "/items/{id}", answering(http.StatusNoContent))
	return a, func() {
		close(held)
		synctest.Wait()
	}
}

// setFromOutside calls Set as a handler outside Use would.
func (a *app) setFromOutside(path, text string) {
	ctx := context.WithValue(a.t.Context(), http.LocalAddrContextKey, "another listener")
	require.NoError(a.t, a.cache.Set(ctx, entryAt(path), textEntry(text)))
}

// fetchInProcess is a read that no server made.
func (a *app) fetchInProcess(target string) {
	a.handler().ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, target, nil))
}

func TestSetFromALongUnannotatedReadLosesToAWrite(t *testing.T) {
	ways := map[string]func(*app, string){
		"served":     func(a *app, target string) { a.boarded(target) },
		"in process": func(a *app, target string) { go a.fetchInProcess(target) },
	}
	for earlierName, earlier := range ways {
		for name, read := range ways {
			t.Run(name+" after "+earlierName, func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					a, letGo := newWarmingApp(e)
					for range enoughForAHabit {
						earlier(a, "/items?teaser")
						synctest.Wait()
					}
					read(a, "/items")
					synctest.Wait()
					a.do(http.MethodPut, "/items/1")
					a.setFromOutside("/items/2", "warmed")
					time.Sleep(2 * time.Minute)
					letGo()
					assert.Equal(t, "new", a.fetch("/items/1").body)
				})
			})
		}
	}
}

func TestUnannotatedReadDoesNotHoldUpAnotherCallersSet(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, letGo := newWarmingApp(e)
		defer letGo()
		a.formHabit("/items")
		a.boarded("/items")
		a.do(http.MethodPut, "/items/2")
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/items/2"), textEntry("from a job")))
		assert.Equal(t, "from a job", a.fetch("/items/2").body)
	})
}

func TestLongReadDoesNotHoldUpASetFromOutsideUse(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, letGo := newWarmingApp(e)
		defer letGo()
		a.formHabit("/items")
		a.boarded("/items")
		a.setFromOutside("/items/3", "the first")
		time.Sleep(2 * time.Minute)
		a.do(http.MethodPut, "/items/2")
		a.setFromOutside("/items/2", "warmed")
		assert.Equal(t, "warmed", a.fetch("/items/2").body)
	})
}

func TestSetBeforeRouteIsAsOldAsItsRequestWhateverCameLater(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p := newProfileApp(e)
		p.get("/users/1", showUser)
		p.handle(http.MethodGet, "/health", plainOK("up"))
		p.handle(http.MethodGet, "/me", showUser, middleware(func(c *call, next func()) {
			if c.r.URL.RawQuery == "" {
				assert.NoError(t, p.cache.Set(c.r.Context(), entryAt("/users/1"), textEntry(c.value("user"))))
			}
			next()
		}), p.route())
		p.fetch("/me?first")
		p.replyNow(p.overtake(func(a *app) {
			putMe(a)
			a.formHabit("/health")
		}))
		assert.Equal(t, "new", p.fetch("/users/1").body)
	})
}
