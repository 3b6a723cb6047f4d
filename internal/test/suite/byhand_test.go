package suite

import (
	"net/http"
	"testing"

	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// The inner annotation is part of the handler here, and the outer one is made after it.
func TestEntryFromSetStaysBehindAChainMadeByHand(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		refuse := middleware(func(c *call, _ func()) { c.text(http.StatusUnauthorized, "who?") })
		switch e.framework {
		case onEcho:
			guarded := refuse.echo(a.route().echo(func(c echo.Context) error { return c.NoContent(http.StatusOK) }))
			a.echo.GET("/a", guarded, a.route().echo)
		case onEcho5:
			guarded := refuse.echo5(a.route().echo5(func(c *echo5.Context) error { return c.NoContent(http.StatusOK) }))
			a.echo5.GET("/a", guarded, a.route().echo5)
		default:
			guarded := refuse.http(a.route().http(http.NotFoundHandler()))
			a.mux.Handle("GET /a", a.route().http(guarded))
		}

		require.NoError(t, a.cache.Set(t.Context(), entryAt("/a"), textEntry("secret")))
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/a").status)
	}, func(e env) bool { return e.framework != onGin })
}

func TestEntryFromSetStaysBehindAnnotationsThatWrapTheSameMiddleware(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		cached := func(h http.Handler) http.Handler { return a.route().http(addingEarly("X-Logged: 1").http(h)) }
		a.mux.Handle("/a", cached(needsGoodKey.http(cached(http.NotFoundHandler()))))
		a.do(http.MethodPost, "/a", "X-Key: good") // reaches the inner one, but teaches the outer one nothing

		require.NoError(t, a.cache.Set(t.Context(), entryAt("/a"), textEntry("secret")))
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/a").status)
	}, only(onNetHTTP))
}
