package suite

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

// profileApp has authentication between Use and Route that loads the row which the handler shows.
type profileApp struct {
	*app
	row atomic.Value
	// pause makes the next request stop, once it has loaded the row, until resume is closed.
	pause  atomic.Bool
	resume chan struct{}
}

func newProfileApp(e env, between ...layer) *profileApp {
	p := &profileApp{resume: make(chan struct{})}
	p.app = e.app(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/me", "/users"}}}})
	p.row.Store("old")
	p.use(between...)
	p.use(middleware(func(c *call, next func()) {
		if c.set("user", p.row.Load().(string)); p.pause.CompareAndSwap(true, false) {
			<-p.resume
		}
		next()
	}))
	for _, path := range []string{"/me", "/users/1", "/other"} {
		p.handle(http.MethodPut, path, answering(http.StatusNoContent))
	}
	return p
}

// overtake lets a change come between a request's authentication and its Route.
func (p *profileApp) overtake(change func(*app)) pending {
	p.pause.Store(true)
	slow := p.boarded("/me")
	p.row.Store("new")
	change(p.app)
	close(p.resume)
	synctest.Wait()
	return slow
}

func putMe(a *app) { a.do(http.MethodPut, "/me") }

func TestRowLoadedBeforeRouteIsNotStoredAfterAChange(t *testing.T) {
	invalidating := func(name string) func(*app) {
		return func(a *app) { require.NoError(a.t, a.cache.Invalidate(a.t.Context(), name)) }
	}
	for name, change := range map[string]func(*app){
		"write":                 putMe,
		"write to the resource": func(a *app) { a.do(http.MethodPut, "/users/1") },
		"route's tag":           invalidating("profiles"),
		"handler's tag":         invalidating("user:1"),
		"Clear":                 func(a *app) { require.NoError(a.t, a.cache.Clear(a.t.Context())) },
		"Delete": func(a *app) {
			_, err := a.cache.Delete(a.t.Context(), entryAt("/me"))
			require.NoError(a.t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				p := newProfileApp(e)
				p.get("/me", func(c *call) {
					p.cache.AddTags(c.ctx, "user:1")
					showUser(c)
				}, core.Tags("profiles"))
				assert.Equal(t, "old", p.replyNow(p.overtake(change)).body)
				assert.Equal(t, "new", p.fetch("/me").body)
				assert.True(t, p.fetch("/me").hit())
			})
		})
	}
}

func TestRunOnARowLoadedBeforeAWriteIsNotJoined(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p, h := newProfileApp(e), e.stagedHandler()
		p.get("/me", h.handle)
		p.overtake(putMe)
		later := p.boarded("/me")
		h.end(1, showUser)
		h.end(2, showUser)
		assert.Equal(t, "new", p.replyNow(later).body)
	})
}

func TestWaiterThatTakesOverDoesNotStoreItsOldRow(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p, h := newProfileApp(e), e.stagedHandler()
		p.get("/me", h.handle)
		p.boardedMany(2, "/me")
		p.row.Store("new")
		putMe(p.app)
		h.end(1, plainOK("for the leader alone", "Cache-Control: no-store"))
		h.end(2, showUser)
		assert.Equal(t, "new", h.answer(p.app, "/me", showUser).body)
	})
}

func TestRefreshDoesNotStoreARowLoadedBeforeAWrite(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p := newProfileApp(e)
		p.handle(http.MethodGet, "/me", showUser, middleware(func(c *call, next func()) {
			if p.cache.IsRefresh(c.ctx) {
				<-p.resume
			}
			next()
		}), p.route(core.StaleWhileRevalidate(time.Hour)))
		p.fetch("/me")
		time.Sleep(time.Minute)
		p.fetch("/me")
		synctest.Wait()
		p.row.Store("new")
		putMe(p.app)
		close(p.resume)
		synctest.Wait()
		assert.Equal(t, "new", p.fetch("/me").body)
	})
}

func TestWriteThatCannotHaveOvertakenARequestLetsItBeStored(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p := newProfileApp(e)
		p.get("/me", showUser)
		putMe(p.app)
		time.Sleep(5 * time.Second)
		p.replyNow(p.overtake(func(a *app) { a.do(http.MethodPut, "/other") }))
		assert.True(t, p.fetch("/me").hit(), "an earlier write, and one to another path")

		putMe(p.app)
		synctest.Wait()
		assert.False(t, p.fetch("/me").hit())
		assert.True(t, p.fetch("/me").hit(), "a write that had only just ended")
	})
}

// contextChanges are the ways in which middleware gives a request another context.
var contextChanges = map[string]func(context.Context) context.Context{
	"detached": context.WithoutCancel,
	"replaced": func(context.Context) context.Context { return context.Background() },
}

func changingContext(change func(context.Context) context.Context) layer {
	return middleware(func(c *call, next func()) {
		c.setRequest(c.r.WithContext(change(c.r.Context())))
		next()
	})
}

func TestArrivalCountsWhateverBecomesOfTheContext(t *testing.T) {
	for name, change := range contextChanges {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				p := newProfileApp(e, changingContext(change))
				p.get("/me", showUser)
				p.replyNow(p.overtake(putMe))
				assert.Equal(t, "new", p.fetch("/me").body)
				assert.True(t, p.fetch("/me").hit() || len(p.loggedWarnings()) > 0, "the route is cached, or the log says why not")
			})
		})
	}
}

func TestArrivalCountsFromTheFirstOfTwoUses(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p := newProfileApp(e)
		p.handle(http.MethodGet, "/me", showUser, p.watcher(), p.route())
		p.replyNow(p.overtake(putMe))
		assert.Equal(t, "new", p.fetch("/me").body)
	})
}

func TestURLsThatMiddlewareRewritesToOneStayApart(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.get("/about", showNoted(), refreshed)
		a.handle(http.MethodPut, "/about", answering(http.StatusNoContent))
		a.serveWithin(a.plainUse(), stripLanguage, middleware(func(c *call, next func()) {
			c.r.RequestURI = c.r.URL.RequestURI()
			next()
		}))
		for range 2 {
			assert.Equal(t, "French 1", a.fetch("/fr/about").body)
			assert.Equal(t, "English 2", a.fetch("/about").body)
		}
		a.renew("/fr/about")
		assert.Equal(t, "French 3", a.fetch("/fr/about").body)
		a.do(http.MethodPut, "/about")
		assert.Equal(t, "French 4", a.fetch("/fr/about").body)
	})
}

// timeoutHandler runs what is inside it on another goroutine, with a header map of its own.
var timeoutHandler = layer{http: func(next http.Handler) http.Handler { return http.TimeoutHandler(next, time.Hour, "") }}

// plainUse is the net/http form of the cache's middleware, which can stand around any router.
func (a *app) plainUse() layer { return layer{http: nethttpmw.Wrap(a.cache).Handler} }

func TestUseIsFoundBeyondATimeout(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
		a.serveWithin(a.plainUse(), timeoutHandler)
		a.warmAll("/a")
		a.do(http.MethodPut, "/a")
		assert.Equal(t, "2", a.fetch("/a").body)
		assert.Empty(t, a.loggedWarnings())
	})
}

func TestMissingUseIsFoundBehindATimeout(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := partlyWatched(e)
		a.serveWithin(timeoutHandler)
		a.warmAll("/api/a")
		a.fetch("/b")
		assert.Equal(t, "2", a.fetch("/b").body)
	})
}

var methodOverride = middleware(func(c *call, next func()) {
	if method := c.r.Header.Get("X-Http-Method-Override"); method != "" {
		c.r.Method = method
	}
	next()
})

func TestMethodOverrideInsideUse(t *testing.T) {
	for _, sent := range []string{http.MethodPost, http.MethodGet} {
		t.Run(sent, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.bareApp(core.Config{})
				a.get("/a", new(counter).handle)
				a.get("/b", new(counter).handle, core.Tags("b"))
				a.handle(http.MethodPut, "/a", answering(http.StatusNoContent), a.route(core.Invalidates("b")))
				a.serveWithin(a.plainUse(), methodOverride)
				a.warmAll("/a", "/b")
				assert.Equal(t, http.StatusNoContent, a.do(sent, "/a", "X-Http-Method-Override: PUT").status)
				assert.Equal(t, []string{"/a", "/b"}, a.missesAmong("/a", "/b"))
				assert.Empty(t, a.loggedWarnings())
			})
		})
	}
}
