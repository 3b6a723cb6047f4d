package suite

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestCookieOptionsDecideWhoSharesAnEntry(t *testing.T) {
	ignore, only, analytics := core.IgnoreCookies("ab", "_x*"), core.OnlyCookies("session", "pref_*"), core.IgnoreCookies(core.AnalyticsCookies()...)
	for _, tc := range []struct {
		defaults, route core.Option
		a, b            string
		shared          bool
	}{
		{nil, nil, "_ga=1", "_ga=2", false},
		{nil, ignore, "ab=1", "", true},
		{ignore, nil, "ab=1; _xy=1", "_x=2", true},
		{nil, ignore, "session=1; ab=1", "ab=2; session=1", true},
		{nil, ignore, "session=1; ab=1", "session=2; ab=1", false},
		{nil, ignore, "abc=1", "abc=2", false},
		{nil, ignore, "AB=1", "AB=2", false},
		{ignore, core.IgnoreCookies("cd"), "ab=1; cd=1", "", true},
		{nil, only, "other=1", "", true},
		{only, nil, "session=1; other=1", "session=1; other=2", true},
		{nil, only, "session=1", "session=2", false},
		{nil, only, "pref_lang=en", "pref_lang=fr", false},
		{only, core.OnlyCookies("theme"), "session=1; theme=1", "session=2; theme=1", false},
		{only, core.OnlyCookies("theme"), "session=1; theme=1", "session=1; theme=2", false},
		{nil, core.OnlyCookies(), "a=1", "b=2", true},
		// Values that http.Request.Cookies drops or alters.
		{nil, ignore, `session=a"1; ab=1`, `session=a"2; ab=1`, false},
		{nil, only, `session="1"`, `session=1`, false},
		{nil, only, "session=é", "session=è", false},
		{nil, only, "session=1; session=2", "session=2; session=1", false},
		{nil, ignore, "ab=1; token1", "ab=1; token2", false},
		{analytics, nil, "_ga=1; _ga_X1=1; _gid=1; _fbp=1; _gcl_au=1; _pk_id.1.ab=1", "", true},
		{analytics, nil, "_game_session=1", "_game_session=2", false},
	} {
		t.Run(tc.a+" and "+tc.b, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{Defaults: []core.Option{tc.defaults}})
				a.get("/", new(counter).handle, tc.route)
				fetch := func(cookies string) reply {
					if cookies == "" {
						return a.fetch("/")
					}
					return a.fetch("/", "Cookie: "+cookies)
				}
				fetch(tc.a)
				assert.Equal(t, tc.shared, fetch(tc.b).hit())
				assert.True(t, fetch(tc.a).hit())
			}, memoryOnly)
		})
	}
}

func TestRequestWithOnlyIgnoredCookiesIsAnonymous(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/", func(c *call) { c.text(http.StatusOK, "%d cookies", len(c.r.Cookies())) }, core.IgnoreCookies("_ga"))
		first := a.fetch("/", "Cookie: _ga=1")
		assert.Equal(t, "1 cookies", first.body)
		assert.NotContains(t, first.header.Get("Cache-Control"), "private")
		assert.True(t, a.fetch("/").hit())

		for _, credential := range []string{"Cookie: session=1", "Authorization: ann"} {
			personal := a.fetch("/", "Cookie: _ga=1", credential)
			assert.False(t, personal.hit())
			assert.Contains(t, personal.header.Get("Cache-Control"), "private")
			assert.True(t, a.fetch("/", "Cookie: _ga=2", credential).hit())
		}
	})
}

func TestCookieOptionsRefuseABadName(t *testing.T) {
	for name, option := range map[string]core.Option{"IgnoreCookies": core.IgnoreCookies("*a"), "OnlyCookies": core.OnlyCookies("")} {
		_, err := core.New(core.Config{Defaults: []core.Option{option}})
		assert.ErrorContains(t, err, name)
	}
}
