package suite

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// These tests have middleware between two annotations that refuses a caller with a 200.

const loginPage = "please sign in"

var showsLoginPage = middleware(func(c *call, next func()) {
	if c.r.Header.Get("X-Login") == "" {
		c.text(http.StatusOK, loginPage)
		return
	}
	next()
})

func TestAnswerOfMiddlewareBetweenAnnotationsDoesNotHideTheInnerOne(t *testing.T) {
	eachOuterAnnotation(t, func(t *testing.T, a *app) {
		a.handle(http.MethodGet, "/me/{tab}", showUser, showsLoginPage, signIn, a.route(core.PerUser(signedInUser)))
		assert.Equal(t, "ann", a.fetch("/me/orders", "X-Login: ann").body)
		for _, pause := range []time.Duration{0, 48 * time.Hour} {
			time.Sleep(pause)
			for _, path := range []string{"/me/orders", "/me/settings"} {
				assert.Equal(t, loginPage, a.fetch(path).body, "%s after %v", path, pause)
				assert.Equal(t, "bob", a.fetch(path, "X-Login: bob").body, "%s after %v", path, pause)
			}
		}
	})
}

// Only Gin shows what a chain holds before a request has been through it.
func TestGinKnowsOfAnInnerAnnotationThatNoRequestHasReached(t *testing.T) {
	eachOuterAnnotation(t, func(t *testing.T, a *app) {
		a.handle(http.MethodGet, "/me", showUser, showsLoginPage, signIn, a.route(core.PerUser(signedInUser)))
		a.handle(http.MethodGet, "/files/{path...}", showUser, showsLoginPage, signIn, a.route(core.NoCache()))
		for _, path := range []string{"/me", "/files/a", "/files/b"} {
			assert.Empty(t, a.fetch(path).header["Cache-Control"], path)
			assert.Equal(t, "ann", a.fetch(path, "X-Login: ann").body, path)
		}
	}, only(onGin))
}

func TestEntryFromSetStaysBehindALoginPage(t *testing.T) {
	test := func(t *testing.T, a *app) {
		for _, path := range []string{"/items/1", "/items/1", "/items/2"} {
			assert.Equal(t, loginPage, a.fetch(path).body, path)
			require.NoError(t, a.cache.Set(t.Context(), entryAt("/items/1"), textEntry("secret")))
			require.NoError(t, a.cache.Set(t.Context(), entryAt("/items/2"), textEntry("secret")))
		}
	}
	eachOuterAnnotation(t, func(t *testing.T, a *app) {
		a.handle(http.MethodGet, "/items/{id}", plainOK("secret"), showsLoginPage, a.route())
		test(t, a)
	})
	t.Run("on one route", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			a := e.app(core.Config{})
			a.handle(http.MethodGet, "/items/{id}", plainOK("secret"), a.route(), showsLoginPage, a.route())
			test(t, a)
		})
	})
}

func TestOuterAnnotationServesEntriesFromSetOnceTheHandlerHasMatchedOne(t *testing.T) {
	eachOuterAnnotation(t, func(t *testing.T, a *app) {
		a.handle(http.MethodGet, "/items/{id}", plainOK("first\n"))
		a.get("/live", plainOK("live"), core.NoCache())
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/items/1"), textEntry("first")))
		a.fetch("/items/1")
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/items/1"), textEntry("second")))
		assert.Equal(t, "second", a.fetch("/items/1").body)
	})
}
