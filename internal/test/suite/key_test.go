package suite

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestSpellingsOfAQueryShareAnEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var list counter
		a := e.app(core.Config{})
		a.get("/list", list.handle)
		pairs := [][2]string{
			{"?a=1&b=2", "?b=2&a=1"},
			{"?page[n]=1", "?page%5Bn%5D=1"},
			{"?q=a+b", "?q=a%20b"},
			{"?q=%c3%a9", "?q=%C3%A9"},
			{"?%71=%41", "?q=A"},
			{"?s=a&x=1&s=b", "?x=1&s=a&s=b"},
			{"?c=1&&d=2&", "?c=1&d=2"},
			{"?flag", "?flag="},
			{"", "?"},
		}
		for _, pair := range pairs {
			first, second := a.fetch("/list"+pair[0]), a.fetch("/list"+pair[1])
			assert.True(t, second.hit(), pair)
			assert.Equal(t, first.body, second.body, pair)
		}
		assert.Equal(t, len(pairs), list.runs())
	})
}

func TestDifferentURLsStayApart(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/items/{rest...}", func(c *call) { c.text(http.StatusOK, "%s", c.r.RequestURI) })
		targets := []string{
			"/items/1", "/items/2", "/items/1/", "/items/a", "/items/A", "/items/a/b", "/items/a%2Fb", "/items/a%252Fb",
			"/items/a%3Fq=1", "/items/a?q=1", "/items/a?Q=1", "/items/a?q=1&q=1", "/items/a?q=",
			"/items/a?sort=a&sort=b", "/items/a?sort=b&sort=a", "/items/a?sort=a,b",
			"/items/a?q=1;2", "/items/a?q=3;4", "/items/a?q=1%3B2", "/items/a?q=%zz", "/items/a?q=%yy", "/items/a?q=%25zz",
			"/items/a?x=1&y=2", "/items/a?x=1%26y=2", "/items/a?x%3D1=2", "/items/a?x=1%3D2", "/items/a?q=a+b", "/items/a?q=a%2Bb",
			"/items/a?token=1", "/items/a?token=2",
		}
		for _, stored := range []bool{false, true} {
			for _, target := range targets {
				got := a.fetch(target)
				assert.Equal(t, target, got.body)
				assert.Equal(t, stored, got.hit(), target)
			}
		}
	})
}

func TestHostIsPartOfTheKey(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/", new(counter).handle)
		for _, step := range [][2]string{
			{"a.test", "1"}, {"b.test", "2"}, {"a.test:8080", "3"}, {"A.Test", "1"}, {"a.test:80", "1"}, {"b.test", "2"},
		} {
			assert.Equal(t, step[1], a.fetch("/", "Host: "+step[0]).body, step[0])
		}
	})
}

func TestSchemeIsPartOfTheKey(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		router := a.handler()
		for _, step := range [][2]string{{"http", "1"}, {"https", "2"}, {"http", "1"}, {"https", "2"}} {
			assert.Equal(t, step[1], callDirectly(router, httptest.NewRequest(http.MethodGet, step[0]+"://app.test/a", nil)).body)
		}
	})
}

func TestWhatAProxySaysOfTheURLSelectsTheEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		for range 2 {
			assert.Equal(t, "1", a.fetch("/a", "X-Forwarded-Host: b.test").body)
			assert.Equal(t, "2", a.fetch("/a").body)
			assert.Equal(t, "2", a.fetch("/a", "X-Forwarded-For: 192.0.2.1").body)
			assert.Equal(t, "3", a.fetch("/a", "X-Forwarded-Proto: https").body)
			assert.Equal(t, "4", a.fetch("/a", "Forwarded: for=192.0.2.1;proto=https").body)
			assert.Equal(t, "4", a.fetch("/a", "Forwarded: for=192.0.2.2;proto=https").body)
		}
	})
}

func TestMountPrefixIsPartOfTheKey(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.StaleWhileRevalidate(time.Hour))
		root, mounted := http.NewServeMux(), a.handler()
		root.Handle("/v1/", http.StripPrefix("/v1", mounted))
		root.Handle("/v2/", http.StripPrefix("/v2", mounted))
		a.started = sync.OnceValue(func() *server { return e.serve(root, false) })
		for range 2 {
			assert.Equal(t, "1", a.fetch("/v1/a").body)
			assert.Equal(t, "2", a.fetch("/v2/a").body)
		}

		time.Sleep(time.Minute)
		assert.Equal(t, "2", a.fetchNow("/v2/a").body)
		assert.Equal(t, "3", a.fetchNow("/v2/a").body, "the refresh finds its way through the mount")
		assert.Equal(t, "1", a.fetchNow("/v1/a").body)
	})
}

func TestOversizeKeyPassesThrough(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) { c.text(http.StatusOK, "%s", c.r.URL.RawQuery) })
		for _, query := range []string{"q=" + strings.Repeat("x", 9000), strings.Repeat("a&", 1001)} {
			for range 2 {
				got := a.fetch("/a?" + query)
				assert.Equal(t, query, got.body)
				assert.Equal(t, "fwd=bypass; detail=key-too-large", got.cacheStatus())
			}
		}
	})
}

// inLanguage answers with the request's language and the number of its run.
func inLanguage(runs *counter) handler {
	return func(c *call) {
		c.w.Header().Add("Vary", "Accept-Language")
		c.text(http.StatusOK, "%s%d", c.r.Header.Get("Accept-Language"), runs.Add(1))
	}
}

func TestVarySelectsTheEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", inLanguage(new(counter)))
		a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))

		assert.Equal(t, "fwd=uri-miss; stored", a.fetch("/a", "Accept-Language: en").cacheStatus())
		assert.Equal(t, "fwd=vary-miss; stored", a.fetch("/a", "Accept-Language: de").cacheStatus())
		assert.Equal(t, "3", a.fetch("/a").body)
		assert.Equal(t, "en1", a.fetch("/a", "Accept-Language: EN", "Accept: text/*").body)
		hit := a.fetch("/a", "Accept-Language: de")
		assert.Equal(t, "de2", hit.body)
		assert.Equal(t, []string{"Accept-Language, Authorization, Cookie, Accept, " + fragmentNames}, hit.header.Values("Vary"))

		a.do(http.MethodPut, "/a")
		assert.Equal(t, "en4", a.fetch("/a", "Accept-Language: en").body)
		assert.Equal(t, "de5", a.fetch("/a", "Accept-Language: de").body)
		assert.Equal(t, "6", a.fetch("/a").body)
	})
}

func TestVaryThatGrowsIsHonoured(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			text := c.r.Header.Get("Accept-Language")
			c.w.Header().Add("Vary", "Accept-Language")
			if text == "de" {
				c.w.Header().Add("Vary", "X-Region")
				text += c.r.Header.Get("X-Region")
			}
			c.text(http.StatusOK, "%s", text)
		})
		for round := range 3 {
			for _, step := range [][3]string{{"en", "AT", "en"}, {"de", "AT", "deAT"}, {"de", "CH", "deCH"}} {
				got := a.fetch("/a", "Accept-Language: "+step[0], "X-Region: "+step[1])
				assert.Equal(t, step[2], got.body)
				assert.True(t, got.hit() || round < 2, step)
			}
		}
	})
}

func TestVaryOfOuterMiddlewareSelectsTheEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			c.w.Header().Add("Vary", "Accept-Language")
			c.set("language", c.r.Header.Get("Accept-Language"))
			next()
		}))
		a.get("/a", func(c *call) { c.text(http.StatusOK, "%s", c.value("language")) })
		for i, language := range []string{"en", "de", "en", "de"} {
			got := a.fetch("/a", "Accept-Language: "+language)
			assert.Equal(t, language, got.body)
			assert.Equal(t, i >= 2, got.hit())
		}
	})
}

func TestVariantIsThatOfTheRequestAsSent(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			language := c.r.Header.Get("Accept-Language")
			c.r.Header.Del("Accept-Language")
			plainOK("in "+language, "Vary: Accept-Language")(c)
		})
		a.fetch("/a", "Accept-Language: de")
		assert.Equal(t, "in ", a.fetch("/a").body)
		assert.True(t, a.fetch("/a", "Accept-Language: de").hit())
	})
}

func TestNameAfterASemicolonKeepsItsOrder(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.warmAll("/a?a=1;b=2&b=3")
		assert.False(t, a.fetch("/a?b=3&a=1;b=2").hit())
	})
}
