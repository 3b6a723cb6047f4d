package suite

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func showLanguage(c *call) { c.text(http.StatusOK, "%s", c.r.Header.Get("Accept-Language")) }

// flushing returns h with a flush at its end.
func flushing(h handler) handler {
	return func(c *call) {
		h(c)
		_ = http.NewResponseController(c.w).Flush()
	}
}

func TestLateVaryKeepsVariantsApart(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingLate("Vary: Accept-Language"))
		a.get("/whole", showLanguage)
		a.get("/flushed", flushing(showLanguage))
		for _, path := range []string{"/whole", "/flushed"} {
			for i, language := range []string{"en", "fr", "en", "fr"} {
				got := a.fetch(path, "Accept-Language: "+language)
				assert.Equal(t, language, got.body, path)
				assert.Equal(t, i >= 2, got.hit(), path)
			}
		}
	})
}

func TestLateVaryKeepsWaitersApart(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingLate("Vary: Accept-Language"))
		h := a.stagedHandler()
		a.get("/a", h.handle)
		a.boarded("/a", "Accept-Language: en")
		waiter := a.boarded("/a", "Accept-Language: fr")
		h.end(1, showLanguage)
		h.end(2, showLanguage)
		assert.Equal(t, "fr", a.replyNow(waiter).body)
	})
}

func TestLateHeaderCountsAfterAPreflightToTheSamePath(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.use(addingLate("Set-Cookie: session=1"))
		a.get("/a", new(counter).handle, core.Shared())
		a.handle(http.MethodOptions, "/a", func(c *call) { c.text(http.StatusOK, "allowed") })
		a.do(http.MethodOptions, "/a")
		assert.Equal(t, "private, max-age=60", a.fetch("/a").header.Get("Cache-Control"))
		assert.Empty(t, a.loggedWarnings())
	})
}

func TestLateHeaderCountsAfterMiddlewareHasAnsweredInTheRoutesPlace(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.use(addingLate("Set-Cookie: session=1"), middleware(func(c *call, next func()) {
			if c.r.Header.Get("X-Maintenance") == "" {
				next()
			} else {
				c.text(http.StatusOK, "back soon")
			}
		}))
		a.get("/a", new(counter).handle, core.Shared())
		a.fetch("/a", "X-Maintenance: 1")
		assert.True(t, a.fetch("/a").directs("private"))
		assert.Equal(t, "private, max-age=60", a.fetch("/a").header.Get("Cache-Control"))
		assert.Empty(t, a.loggedWarnings())
	})
}

func TestLateVaryCountsInARefresh(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingLate("Vary: Accept-Language"))
		a.get("/a", showLanguage, core.StaleWhileRevalidate(time.Hour))
		a.fetch("/a", "Accept-Language: en")
		time.Sleep(time.Minute)
		a.fetchNow("/a", "Accept-Language: en")
		assert.Equal(t, "fr", a.fetch("/a", "Accept-Language: fr").body)
	})
}

func TestLateHeaderKeepsAResponseToItsCaller(t *testing.T) {
	for _, line := range []string{"Cache-Control: private", "Cache-Control: no-store", "Vary: *", "Set-Cookie: session=1"} {
		t.Run(line, func(t *testing.T) {
			eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
				a := with(addingLate(line))
				h := a.stagedHandler()
				a.get("/a", h.handle)
				both := a.boardedMany(2, "/a")
				h.end(1, plainOK("first"))
				h.end(2, plainOK("second"))
				assert.Equal(t, "first", a.replyNow(both[0]).body)
				assert.Equal(t, "second", a.replyNow(both[1]).body)
				assert.Equal(t, "third", h.answer(a, "/a", plainOK("third")).body)
			})
		})
	}
}

func TestResponseThatALateHeaderMadePersonalIsNotReusedDownstream(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingLate("Set-Cookie: session=1"))
		a.get("/a", new(counter).handle)
		a.meetLateCookie("/a")
		for _, downstream := range []*httpCache{proxyCache(a.send), browserCache(a.send)} {
			a.fetchVia(downstream, "/a")
			assert.False(t, a.fetchVia(downstream, "/a").reused(), "shared: %v", downstream.shared)
		}
	})
}

// meetLateCookie lets the cache learn of a cookie that is set beyond Handler. That happens once the
// first header has gone, with its lifetime.
func (a *app) meetLateCookie(target string, headers ...string) {
	if a.framework == onNetHTTP {
		a.fetch(target+"?first", headers...)
	}
}

func TestHarmlessLateHeaderIsSentOnceWithEachHit(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingLate("Server-Timing: app"))
		a.get("/a", new(counter).handle)
		for range 2 {
			got := a.fetch("/a")
			assert.Equal(t, "1", got.body)
			assert.Equal(t, []string{"app"}, got.header["Server-Timing"])
		}
	})
}

func TestCacheControlSetOnTheWayInIsLeftAlone(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingEarly("Cache-Control: no-store"))
		a.get("/a", new(counter).handle)
		for range 2 {
			got := a.fetch("/a")
			assert.Equal(t, "1", got.body)
			assert.Equal(t, []string{"no-store"}, got.header["Cache-Control"])
		}
	})
}

func TestHeadersOfMiddlewareBesideATimeout(t *testing.T) {
	for order, tc := range map[string]struct {
		layers  func(a *app, m layer) []layer
		mayWarn bool
	}{
		"time-out outermost":      {layers: func(_ *app, m layer) []layer { return []layer{timeoutHandler, m} }},
		"Use on both sides":       {layers: func(a *app, m layer) []layer { return []layer{m, a.plainUse(), timeoutHandler} }},
		"Use first and inside":    {layers: func(a *app, m layer) []layer { return []layer{a.plainUse(), m, timeoutHandler} }},
		"Use only inside, warned": {layers: func(_ *app, m layer) []layer { return []layer{m, timeoutHandler} }, mayWarn: true},
	} {
		for line, honoured := range map[string]func(first, second reply) bool{
			"Vary: Accept-Language": func(first, second reply) bool {
				return second.body == "fr" && slices.Contains(first.members("Vary"), "accept-language")
			},
			"Cache-Control: no-store": func(first, second reply) bool { return first.directs("no-store") && second.directs("no-store") },
			"Set-Cookie: session=1":   func(_, second reply) bool { return second.body == "fr" && second.newCookie("session") == "1" },
		} {
			t.Run(order+" "+line, func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					a := e.app(core.Config{})
					a.get("/a", showLanguage)
					a.serveWithin(tc.layers(a, addingEarly(line))...)
					first, second := a.fetch("/a", "Accept-Language: en"), a.fetch("/a", "Accept-Language: fr")
					warned := tc.mayWarn && len(a.loggedWarnings()) > 0
					assert.True(t, honoured(first, second) || warned, "%v\n%v", first, second)
				}, memoryOnly)
			})
		}
	}
}

// gin-contrib/gzip sets Content-Length last, from the size of whichever writer the context then has.
// A time-out around the router sends that header.
func TestGinGzipFindsTheEncodedLength(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, gzipLayer())
		a.get("/a", serveCatalogue, core.NoCache())
		a.handle(http.MethodPost, "/a", serveCatalogue)
		a.serveWithin(timeoutHandler)
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			assert.Equal(t, catalogue, decodedBody(t, a.do(method, "/a", "Accept-Encoding: gzip")), method)
		}
	}, only(onGin))
}

// A time-out copies the header of what is inside it over the one outside.
func TestVaryOutsideATimeoutSurvivesOneInside(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.get("/a", showLanguage, core.KeyHeaders("X-Region"))
		a.serveWithin(a.plainUse(), addingEarly("Vary: Accept-Language"), timeoutHandler)
		for _, language := range []string{"en", "fr", "en"} {
			got := a.fetch("/a", "Accept-Language: "+language)
			assert.Equal(t, language, got.body)
			assert.Subset(t, got.members("Vary"), []string{"accept-language", "x-region"})
		}
	})
}

func TestGinMiddlewareSeesThatABodilessAnswerIsWritten(t *testing.T) {
	envelope := layer{gin: func(c *gin.Context) {
		if c.Next(); !c.Writer.Written() {
			c.JSON(http.StatusOK, gin.H{"data": nil})
		}
	}}
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(envelope)
		a.get("/page", plainOK("page"))
		a.get("/empty", func(c *call) { c.gin.AbortWithStatus(http.StatusNoContent) })
		known := "If-None-Match: " + a.fetch("/page").header.Get("Etag")
		for range 2 {
			assert.Equal(t, http.StatusNotModified, a.fetch("/page", known).status)
			assert.Equal(t, http.StatusNotModified, a.fetch("/page?miss", known).status)
			assert.Equal(t, http.StatusNoContent, a.fetch("/empty").status)
			assert.Contains(t, a.do(http.MethodHead, "/page").header.Get("Content-Type"), "text/plain")
		}
	}, only(onGin))
}
