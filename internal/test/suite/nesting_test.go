package suite

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/go-chi/chi/v5"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// admittedWithoutKey reads many paths with a key and then without, and counts the latter that get in.
func admittedWithoutKey(t *testing.T, router http.Handler) (admitted int) {
	const paths = 3000
	for _, key := range []string{"good", ""} {
		for i := range paths {
			r := httptest.NewRequest(http.MethodGet, fmt.Sprint("/items/", i), nil)
			r.Header.Set("X-Key", key)
			if status := callDirectly(router, r).status; key == "good" {
				require.Equal(t, http.StatusOK, status)
			} else if status != http.StatusUnauthorized {
				admitted++
			}
		}
	}
	return admitted
}

func TestOneRouteValueOnBothSidesOfAuthentication(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(quiet())
		cached := a.route()
		a.use(cached)
		a.handle(http.MethodGet, "/items/{id}", plainOK("secret"), needsGoodKey, cached)
		assert.Zero(t, admittedWithoutKey(t, a.handler()))
	}, memoryOnly)
}

func TestOneRouteValueOnAChiRouterAndOnItsRoute(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a, router := e.bareApp(quiet()), chi.NewRouter()
		cached := a.route().http
		router.Use(a.watcher().http, cached)
		router.With(needsGoodKey.http, cached).Get("/items/{id}", func(w http.ResponseWriter, r *http.Request) { plainOK("secret")(httpCall(w, r)) })
		assert.Zero(t, admittedWithoutKey(t, router))
	}, only(onNetHTTP), memoryOnly)
}

// eachOuterAnnotation runs a test on an application that has an annotation around all of its routes.
func eachOuterAnnotation(t *testing.T, test func(*testing.T, *app), restrictions ...restriction) {
	t.Helper()
	t.Run("CacheAll", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) { test(t, e.app(core.Config{CacheAll: true})) }, restrictions...)
	})
	t.Run("group", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			a := e.app(core.Config{})
			a.use(a.route())
			test(t, a)
		}, restrictions...)
	})
}

func TestEntryFromSetStaysBehindItsRoutesAuthentication(t *testing.T) {
	eachOuterAnnotation(t, func(t *testing.T, a *app) {
		a.handle(http.MethodGet, "/public/{id}", plainOK("public"))
		a.handle(http.MethodGet, "/items/{id}", plainOK("from the handler"), needsGoodKey, a.route())
		a.warmAll("/public/1")
		for _, path := range []string{"/items/1", "/items/2"} {
			require.NoError(t, a.cache.Set(t.Context(), entryAt(path), textEntry("secret")))
			assert.Equal(t, http.StatusUnauthorized, a.fetch(path).status, path)
			assert.Equal(t, "secret", a.fetch(path, "X-Key: good").body, path)
			assert.Equal(t, http.StatusUnauthorized, a.fetch(path).status, path)
		}
	})
}

func TestEntryUnderASharedKeyStaysBehindEachRoutesAuthentication(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		oneKey := core.KeyFunc(func(core.Call) (string, bool) { return "report", true })
		group := a.group("", a.route(oneKey))
		group.handle(http.MethodGet, "/open", plainOK("report"))
		group.handle(http.MethodGet, "/guarded", plainOK("report"), needsGoodKey, a.route(oneKey))
		a.warmAll("/open")
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/guarded").status)
	})
}

// addTrailingSlash is Echo's middleware, and the same rewrite for the others.
func addTrailingSlash() layer {
	l := middleware(func(c *call, next func()) {
		rewritten := *c.r.URL
		rewritten.Path += "/"
		c.r.RequestURI = rewritten.RequestURI()
		next()
	})
	l.echo, l.echo5 = echoware.AddTrailingSlash(), echo5ware.AddTrailingSlash()
	return l
}

func TestInnerAnnotationDecidesWhateverLiesBetween(t *testing.T) {
	for name, between := range map[string]layer{
		"trailing slash":   addTrailingSlash(),
		"detached context": changingContext(contextChanges["detached"]),
		"replaced context": changingContext(contextChanges["replaced"]),
		"cloned request": middleware(func(c *call, next func()) {
			c.setRequest(c.r.Clone(c.r.Context()))
			next()
		}),
	} {
		t.Run(name, func(t *testing.T) {
			eachOuterAnnotation(t, func(t *testing.T, a *app) {
				a.handle(http.MethodGet, "/live", new(counter).handle, between, a.route(core.NoCache()))
				a.handle(http.MethodGet, "/me", showUser, between, signIn, a.route(core.PerUser(signedInUser)))
				for i, user := range []string{"ann", "bob", "ann"} {
					assert.Equal(t, fmt.Sprint(i+1), a.fetch("/live").body)
					assert.Equal(t, user, a.fetch("/me", "X-Login: "+user).body)
				}
			})
		})
	}
}

func TestOuterAnnotationDoesNotHandAnInnerOnesResponseToWaiters(t *testing.T) {
	eachOuterAnnotation(t, func(t *testing.T, a *app) {
		slow := make(chan struct{})
		a.handle(http.MethodGet, "/a", plainOK("secret"), middleware(func(_ *call, next func()) {
			<-slow
			next()
		}), needsGoodKey, a.route())
		admitted, refused := a.boarded("/a", "X-Key: good"), a.boarded("/a")
		close(slow)
		assert.Equal(t, "secret", a.replyNow(admitted).body)
		assert.Equal(t, http.StatusUnauthorized, a.replyNow(refused).status)
	})
}
