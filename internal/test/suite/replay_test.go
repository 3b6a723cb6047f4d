package suite

import (
	"cmp"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

var refreshed = core.StaleWhileRevalidate(time.Hour)

// renew lets a target's entry become stale and asks for it, so that it is refreshed.
func (a *app) renew(target string, headers ...string) {
	a.t.Helper()
	time.Sleep(time.Minute)
	a.fetch(target, headers...)
	synctest.Wait()
}

// noted is what middleware around the router has learnt of a request.
type noted struct{ value string }

// showNoted answers with what was noted, and the number of its run.
func showNoted() handler {
	var runs counter
	return func(c *call) {
		c.text(http.StatusOK, "%s %d", cmp.Or(carried[noted](c.r), &noted{"nothing"}).value, runs.Add(1))
	}
}

var pickTenant = middleware(func(c *call, next func()) {
	c.w.Header().Add("Vary", "X-Tenant")
	c.setRequest(carry(c.r, &noted{c.r.Header.Get("X-Tenant")}))
	next()
})

func TestRefreshPassesTheHandlerAroundTheRouter(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", showNoted(), refreshed)
		a.serveWithin(pickTenant)
		a.fetch("/a", "X-Tenant: A")
		a.renew("/a", "X-Tenant: A")
		assert.Equal(t, "B 3", a.fetch("/a", "X-Tenant: B").body)
		assert.Equal(t, "A 2", a.fetch("/a", "X-Tenant: A").body)
	})
}

func TestRefreshWithNoServerKeepsTenantsApart(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", showNoted(), refreshed)
		whole := within([]layer{pickTenant}, a.handler())
		for _, tenant := range []string{"A", "A", "B", "A", "B"} {
			r := httptest.NewRequest(http.MethodGet, "/a", nil)
			r.Header.Set("X-Tenant", tenant)
			assert.Regexp(t, "^"+tenant, callDirectly(whole, r).body)
			time.Sleep(time.Minute)
		}
	})
}

type transaction struct{ ended atomic.Bool }

var inTransaction = middleware(func(c *call, next func()) {
	tx := new(transaction)
	defer tx.ended.Store(true)
	c.setRequest(carry(c.r, tx))
	next()
})

func TestRefreshGetsATransactionOfItsOwn(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			if time.Sleep(time.Millisecond); carried[transaction](c.r).ended.Load() {
				c.fail(http.StatusInternalServerError, "the transaction has ended")
				return
			}
			runs.handle(c)
		}, refreshed)
		a.serveWithin(inTransaction)
		a.fetch("/a")
		a.renew("/a")
		time.Sleep(time.Second)
		assert.Equal(t, "2", a.fetch("/a").body)
		assert.Empty(t, a.loggedWarnings())
	})
}

// stripLanguage takes /fr off the request's own URL, and notes the language.
var stripLanguage = middleware(func(c *call, next func()) {
	language := "English"
	if path, ok := strings.CutPrefix(c.r.URL.Path, "/fr/"); ok {
		language, c.r.URL.Path = "French", "/"+path
	}
	c.setRequest(carry(c.r, &noted{language}))
	next()
})

func TestRefreshHasTheURLAsItWasSent(t *testing.T) {
	check := func(t *testing.T, a *app) {
		a.fetch("/fr/about")
		a.renew("/fr/about")
		assert.Equal(t, "French 2", a.fetch("/fr/about").body)
		assert.Equal(t, "English 3", a.fetch("/about").body)
	}
	t.Run("around the router", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			a := e.app(core.Config{})
			a.get("/about", showNoted(), refreshed)
			a.serveWithin(stripLanguage)
			check(t, a)
		})
	})
	t.Run("Pre", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			a := e.app(core.Config{})
			a.pre(stripLanguage)
			a.get("/about", showNoted(), refreshed)
			check(t, a)
		}, onEitherEcho)
	})
}

func TestRefreshIsNotMisledByAHeaderThatMiddlewareTookAway(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(middleware(func(c *call, next func()) {
			c.setRequest(carry(c.r, &noted{c.r.Header.Get("Authorization")}))
			c.set("user", c.r.Header.Get("Authorization"))
			c.r.Header.Del("Authorization")
			next()
		}))
		a.get("/me", showNoted(), refreshed, core.PerUser(signedInUser))
		a.fetch("/me", "Authorization: ann")
		a.renew("/me", "Authorization: ann")
		a.fetch("/me", "Authorization: ann")
		assert.Regexp(t, "^ann [2-9]", a.fetch("/me", "Authorization: ann").body)
	})
}

func TestRefreshThatOverrunsIsLoggedAndReplaced(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{RefreshTimeout: 10 * time.Second, MaxRefreshes: 1})
		unblock := make(chan struct{})
		a.get("/a", func(c *call) {
			run := runs.Add(1)
			if run == 2 {
				<-unblock
			}
			c.text(http.StatusOK, "%d", run)
		}, refreshed)
		a.fetch("/a")
		a.renew("/a")
		time.Sleep(15 * time.Second)
		assert.Contains(t, strings.Join(a.loggedWarnings(), ""), "refresh")
		a.fetchNow("/a")
		assert.Equal(t, "3", a.fetchNow("/a").body)

		close(unblock)
		synctest.Wait()
		assert.Equal(t, "3", a.fetchNow("/a").body, "what the replaced run makes in the end is not stored")
	})
}

func TestRefreshCanControlItsConnection(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			control, later := http.NewResponseController(c.w), time.Now().Add(time.Hour)
			if err := errors.Join(control.SetWriteDeadline(later), control.SetReadDeadline(later), control.EnableFullDuplex()); err != nil {
				c.fail(http.StatusInternalServerError, err.Error())
				return
			}
			runs.handle(c)
		}, refreshed)
		a.fetch("/a")
		a.renew("/a")
		assert.Equal(t, "2", a.fetch("/a").body)
	})
}

func TestRefreshPassesEchosErrorHandler(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := staleApp(e, core.Config{})
		a.answerErrors(func(c *call, _ error) { c.w.WriteHeader(http.StatusForbidden) })
		a.fetchNow("/a")
		h.end(2, func(c *call) { c.raise(errRevoked) })
		assert.Equal(t, http.StatusForbidden, h.answer(a, "/a", func(c *call) { c.raise(errRevoked) }).status)
	}, onEitherEcho)
}
