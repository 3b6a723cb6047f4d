package suite

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// showing returns a handler that answers with a header of the request.
func showing(header string) handler {
	return func(c *call) { c.text(http.StatusOK, `{"shown":%q}`, c.r.Header.Get(header)) }
}

func TestWrongCallerNamesWhatTheKeyLeavesOut(t *testing.T) {
	theme := func(c *call) {
		_, err := c.r.Cookie("dark")
		c.text(http.StatusOK, `{"shown":%t}`, err == nil)
	}
	everyone := core.PerUser(func(core.Call) string { return "one" })
	oneKey := core.KeyFunc(func(core.Call) (string, bool) { return "one", true })
	path := func(c *call) { c.text(http.StatusOK, `{"shown":%q}`, c.r.URL.Path+c.r.URL.Query().Get("page")) }
	for name, tc := range map[string]struct {
		handler       handler
		option        core.Option
		first, second string // a header or a target
		advice        string
	}{
		"shared":         {showing("Authorization"), core.Shared(), "Authorization: secret1", "Authorization: secret2", "\tcore.Shared()"},
		"then anonymous": {showing("Authorization"), core.Shared(), "Authorization: secret1", "Accept: */*", "\tcore.Shared()"},
		"one identity":   {showing("Authorization"), everyone, "Authorization: secret1", "Authorization: secret2", "\tcore.PerUser(...)"},
		"header":         {showing("X-Tenant"), nil, "X-Tenant: secret1", "X-Tenant: secret2", `core.KeyHeaders("X-Tenant")`},
		"only cookies":   {theme, core.OnlyCookies("session"), "Cookie: dark=secret", "Cookie: other=secret", `core.OnlyCookies("dark")`},
		"ignored cookie": {theme, core.IgnoreCookies("dark"), "Cookie: dark=secret", "Accept: */*", "IgnoreCookies"},
		"ignored query":  {path, core.IgnoreQuery("page"), "/a?page=secret1", "/a?page=secret2", "IgnoreQuery"},
		"custom key":     {path, oneKey, "/secret1", "/secret2", "\tcore.KeyFunc(...)"},
	} {
		t.Run(name, func(t *testing.T) {
			checkingModes(t, func(t *testing.T, e env, mode core.Option) {
				a := e.app(core.Config{})
				a.get("/{id}", tc.handler, anHour, mode, tc.option)
				for i, part := range []string{tc.first, tc.second} {
					if noise := fmt.Sprint("User-Agent: ", i); strings.HasPrefix(part, "/") {
						a.fetch(part, noise)
					} else {
						a.fetch("/a", part, noise)
					}
				}
				checksEnd()
				f := onlyFinding(t, a)
				assert.Equal(t, core.WrongCaller, f.Kind)
				assert.Equal(t, []string{"shown"}, f.Fields)
				assert.Contains(t, f.Advice, tc.advice)
				assert.Equal(t, 1, strings.Count(f.Advice, "\t"), f.Advice)
				assert.NotContains(t, f.Advice, "secret")
			})
		})
	}
}

func TestOldDataIsNotPutDownToTheCaller(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		var p priced
		a := e.app(core.Config{})
		a.get("/", p.handle, anHour, mode, core.Shared())
		a.fetch("/", "Authorization: ann")
		p.price.Add(1)
		a.fetch("/", "Authorization: bob")
		checksEnd()
		f := onlyFinding(t, a)
		assert.Equal(t, core.Outdated, f.Kind)
		assert.Contains(t, f.Advice, "no write was seen")
		assert.NotContains(t, f.Advice, "caller")
	})
}

func TestRepeatedRequestIDIsVolatile(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		a := e.app(core.Config{})
		a.get("/", showing("X-Request-Id"), anHour, mode)
		a.fetch("/", "X-Request-Id: 1")
		a.fetch("/", "X-Request-Id: 2")
		checksEnd()
		assert.Equal(t, core.Volatile, onlyFinding(t, a).Kind)
	}, memoryOnly)
}

// pairOfInstances returns two instances that share a store.
func (e env) pairOfInstances(routes func(*app)) (a, b *app) {
	shared := e.redisStore()
	a, b = e.app(core.Config{Store: shared}), e.app(core.Config{Store: shared})
	routes(a)
	routes(b)
	return a, b
}

func TestWrongCallerIsFoundInAnotherInstancesEntry(t *testing.T) {
	signedIn := middleware(func(c *call, next func()) {
		if c.r.Header.Get("Authorization") == "" {
			c.w.WriteHeader(http.StatusUnauthorized)
			return
		}
		next()
	})
	for name, before := range map[string][]layer{"optional sign-in": nil, "required sign-in": {signedIn}} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, b := e.pairOfInstances(func(a *app) {
					a.group("", before...).handle(http.MethodGet, "/me", showing("Authorization"), a.route(anHour, core.Shared(), core.Verify(1)))
				})
				a.fetch("/me", "Authorization: ann")
				require.True(t, b.fetch("/me", "Authorization: bob").hit())
				checksEnd()
				f := onlyFinding(t, b)
				assert.Equal(t, core.WrongCaller, f.Kind)
				assert.Contains(t, f.Advice, "\tcore.Shared()")
				assert.False(t, a.fetch("/me", "Authorization: bob").hit())
			}, redisOnly)
		})
	}
}

func TestGuessOfOldDataIsWithdrawnWhenTheCallerProvesToMatter(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, b := e.pairOfInstances(func(a *app) { a.get("/me", showing("Authorization"), anHour, core.Shared(), core.Verify(1)) })
		a.fetch("/me", "Authorization: ann")
		b.fetch("/me")
		checksEnd()
		assert.Contains(t, onlyFinding(t, b).Advice, "do not depend on the caller")

		b.fetch("/me")
		b.fetch("/me", "Authorization: ann")
		checksEnd()
		assert.Equal(t, core.WrongCaller, onlyFinding(t, b).Kind)
	}, redisOnly)
}

func TestUnsharedNamesTheCookieThatSplitsEntries(t *testing.T) {
	var runs atomic.Int64
	same, different := func(c *call) { c.text(http.StatusOK, "same") }, func(c *call) { c.text(http.StatusOK, "%d", runs.Add(1)) }
	for name, tc := range map[string]struct {
		handler handler
		option  core.Option
		cookies string // of visitor number 1
		advice  string
	}{
		"analytics":               {different, nil, "lang=en; _ga=secret1", "core.IgnoreCookies(core.AnalyticsCookies()...)"},
		"the site's own":          {same, nil, "lang=en; visitor=secret1", `core.IgnoreCookies("visitor")`},
		"beside an ignored one":   {same, core.IgnoreCookies("ab"), "ab=secret1; visitor=secret1", `core.IgnoreCookies("visitor")`},
		"a session":               {same, nil, "session=secret1; _ga=secret1", "core.Shared(), core.Shadow()"},
		"a session that matters":  {different, nil, "session=secret1; _ga=secret1", ""},
		"a cookie that is needed": {different, nil, "basket=secret1", ""},
		"shared":                  {same, core.Shared(), "_ga=secret1", ""},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.get("/", tc.handler, tc.option)
				for visitor := range 20 {
					a.fetch("/", "Cookie: "+strings.ReplaceAll(tc.cookies, "1", fmt.Sprint(visitor)))
				}
				if tc.advice == "" {
					assert.Empty(t, a.cache.Findings())
					return
				}
				f := onlyFinding(t, a)
				assert.Equal(t, core.Unshared, f.Kind)
				assert.True(t, strings.HasSuffix(f.Advice, "\n\t"+tc.advice), f.Advice)
				assert.Equal(t, 1, strings.Count(f.Advice, "\t"), f.Advice)
				assert.NotContains(t, f.Advice, "secret")
			}, memoryOnly)
		})
	}
}

func TestUnsharedLastsUntilPerUserFindsAnIdentity(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/", showing("X-Name"), core.PerUser(func(c core.Call) string { return c.Request.Header.Get("X-Name") }))
		nameless := func() {
			for range 10 {
				a.fetch("/", "Authorization: ann")
			}
		}
		nameless()
		assert.Contains(t, onlyFinding(t, a).Advice, "PerUser has never found an identity")
		a.fetch("/", "X-Name: ann")
		nameless()
		assert.Empty(t, a.cache.Findings())
	})
}

func TestRefusalThatTheFrameworkWritesIsAWrongCaller(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		a := e.app(core.Config{Defaults: []core.Option{core.Shared(), mode}})
		a.get("/", func(c *call) {
			if c.r.Header.Get("Authorization") != "ann" {
				c.fail(http.StatusForbidden, "not for you")
				return
			}
			c.text(http.StatusOK, "for ann")
		}, anHour)
		a.fetch("/", "Authorization: ann")
		a.fetch("/", "Authorization: bob")
		checksEnd()
		f := onlyFinding(t, a)
		assert.Equal(t, core.WrongCaller, f.Kind)
		assert.Contains(t, f.Advice, "would refuse")
		assert.Contains(t, f.Advice, "Remove from Config.Defaults:\n\tcore.Shared()")
	}, memoryOnly)
}
