package suite

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// signIn stores the user that X-Login names, as a middleware of the framework would.
var signIn = middleware(func(c *call, next func()) {
	if user := c.r.Header.Get("X-Login"); user != "" {
		c.set("user", user)
	}
	next()
})

func signedInUser(c core.Call) string {
	user, _ := c.Get("user").(string)
	return user
}

func TestKeyHeadersSplitEntriesAndAreNamedInVary(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.KeyHeaders("x-tenant", "X-Region"))
		requests := [][]string{nil, {"X-Tenant: a"}, {"X-Tenant: A"}, {"X-Region: a"}, {"X-Tenant: a", "X-Region: a"}, {"X-Tenant:"}}

		for _, headers := range requests {
			miss := a.fetch("/a", headers...)
			assert.False(t, miss.hit(), headers)
			hit := a.fetch("/a", append(headers, "X-Other: 1")...)
			assert.Equal(t, miss.body, hit.body, headers)
			assert.Regexp(t, "X-Tenant.*X-Region", hit.header["Vary"])
			assert.Equal(t, hit.header["Vary"], miss.header["Vary"])
		}
	})
}

func TestQueryFilters(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.IgnoreQuery("gclid")}})
		a.get("/ignore", new(counter).handle, core.IgnoreQuery("utm_*", "ref"))
		a.get("/only", new(counter).handle, core.OnlyQuery("page", "filter[*"))
		a.get("/none", new(counter).handle, core.OnlyQuery())
		a.get("/plain", new(counter).handle)

		for _, step := range []struct{ target, want string }{
			{"/ignore?q=1", "1"},
			{"/ignore?utm_source=x&q=1&ref=y&gclid=z", "1"},
			{"/ignore?q=1&utm%5Fmedium=x", "1"},
			{"/ignore?q=1&referrer=y", "2"},
			{"/ignore?q=2&utm_source=x", "3"},
			{"/only?page=1", "1"},
			{"/only?x=1&page=1&pages=2", "1"},
			{"/only?page=1&filter[a]=1", "2"},
			{"/only?filter%5Ba%5D=1&page=1&y", "2"},
			{"/only?page=1&access_token=t", "3"}, // a credential always counts
			{"/none?a=1", "1"},
			{"/none?b=2", "1"},
			{"/plain?gclid=1", "1"},
			{"/plain", "1"},
			{"/plain?ref=1", "2"}, // another route's option does not reach the defaults
		} {
			assert.Equal(t, step.want, a.fetch(step.target).body, step.target)
		}
	})
}

func TestIgnoredParametersStillReachTheHandler(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) { c.text(http.StatusOK, "%s", c.r.URL.RawQuery) }, core.IgnoreQuery("utm_*"))
		assert.Equal(t, "utm_source=x&b=1&a=2", a.fetch("/a?utm_source=x&b=1&a=2").body)
	})
}

func TestPerUserKeysOnWhatTheFrameworksContextHolds(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/me", func(c *call) { c.text(http.StatusOK, "%s %d", c.value("user"), runs.Add(1)) },
			signIn, a.route(core.PerUser(signedInUser)))

		assert.Equal(t, "ann 1", a.fetch("/me", "X-Login: ann", "Cookie: s=1").body)
		assert.Equal(t, "ann 1", a.fetch("/me", "X-Login: ann", "Cookie: s=2").body, "another session of the same user")
		assert.Equal(t, "bob 2", a.fetch("/me", "X-Login: bob", "Cookie: s=1").body)
		assert.Equal(t, "private, no-cache", a.fetch("/me", "X-Login: bob").header.Get("Cache-Control"))
	})
}

func TestEmptyIdentityIsNeverShared(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.Shared()}})
		a.handle(http.MethodGet, "/me", new(counter).handle, signIn, a.route(core.PerUser(signedInUser)))

		assert.Equal(t, "1", a.fetch("/me", "X-Login: ann").body)
		for _, want := range []string{"2", "3"} {
			got := a.fetch("/me")
			assert.Equal(t, want, got.body)
			assert.Equal(t, "no-identity", got.detail())
		}
	})
}

func keyedByProduct(c core.Call) (string, bool) {
	return "product:" + c.Param("id"), c.Param("id") != "draft"
}

func TestKeyFuncLetsRoutesShareAnEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs counter
		a := e.app(core.Config{})
		a.get("/products/{id}", runs.handle, core.KeyFunc(keyedByProduct))
		a.get("/p/{id}", runs.handle, core.KeyFunc(keyedByProduct), core.Tags("short"))
		a.handle(http.MethodPut, "/p/{id}", answering(http.StatusNoContent))

		assert.Equal(t, "1", a.fetch("/products/1").body)
		assert.Equal(t, "1", a.fetch("/p/1?any=query").body)
		assert.Equal(t, "2", a.fetch("/p/2").body)
		assert.Equal(t, "3", a.fetch("/p/2", "Authorization: a").body, "credentials still keep callers apart")

		assert.NoError(t, a.cache.Invalidate(t.Context(), "short"))
		assert.Equal(t, "4", a.fetch("/products/1").body, "the entry took on the tags of both routes")
		a.do(http.MethodPut, "/p/1")
		assert.Equal(t, "5", a.fetch("/p/1").body, "a write counts even before its path has met the entry")
	})
}

func TestKeyFuncMayDecline(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/products/{id}", new(counter).handle, core.KeyFunc(keyedByProduct))
		a.handle(http.MethodGet, "/mine", new(counter).handle, signIn,
			a.route(core.KeyFunc(func(c core.Call) (string, bool) { return signedInUser(c), true })))

		for _, path := range []string{"/products/draft", "/mine"} {
			assert.Equal(t, "no-key", a.fetch(path).detail())
			assert.Equal(t, "2", a.fetch(path).body)
		}
		a.fetch("/mine", "X-Login: ann")
		assert.True(t, a.fetch("/mine", "X-Login: ann").hit())
	})
}

func TestCustomKeyCannotNameAnotherRoutesEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/admin", newHeldValue("admin").handle)
		a.get("/search", newHeldValue("search").handle,
			core.KeyFunc(func(c core.Call) (string, bool) { return c.Request.URL.Query().Get("q"), true }))

		a.fetch("/admin")
		assert.Equal(t, "search", a.fetch("/search?q="+origin+"/admin").body)
		assert.Equal(t, "admin", a.fetch("/admin").body)
	})
}

func TestCustomKeyKeepsCredentialsInTheQueryApart(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		constant := core.KeyFunc(func(core.Call) (string, bool) { return "one", true })
		a := e.app(core.Config{})
		a.get("/own", func(c *call) { c.text(http.StatusOK, "for %s", c.r.URL.Query().Get("access_token")) }, constant)
		for _, token := range []string{"ann", "bob"} {
			assert.Equal(t, "for "+token, a.fetch("/own?access_token="+token).body)
			assert.True(t, a.fetch("/own?page=2&access_token="+token).hit())
		}
		assert.Equal(t, "for ", a.fetch("/own").body)

		shared := e.app(core.Config{})
		shared.get("/all", new(counter).handle, constant, core.Shared())
		shared.fetch("/all?access_token=ann")
		assert.True(t, shared.fetch("/all?access_token=bob").hit())
	})
}
