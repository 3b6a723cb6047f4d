package suite

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/gin-contrib/cors"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// eachProtocol is each, over HTTP/1.1 and over HTTP/2.
func eachProtocol(t *testing.T, test func(t *testing.T, a *app)) {
	t.Helper()
	for _, protocol := range []string{"http1", "http2"} {
		t.Run(protocol, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.http2 = protocol == "http2"
				test(t, a)
			})
		})
	}
}

// withHeaderPairs returns h after it has added these names and values to the response.
func withHeaderPairs(h handler, pairs ...string) handler {
	return func(c *call) {
		for pair := range slices.Chunk(pairs, 2) {
			c.w.Header().Add(pair[0], pair[1])
		}
		h(c)
	}
}

// corsLayer is each framework's usual CORS middleware.
func corsLayer(origins ...string) layer {
	return layer{
		gin:   cors.New(cors.Config{AllowOrigins: origins}),
		echo:  echoware.CORSWithConfig(echoware.CORSConfig{AllowOrigins: origins}),
		echo5: echo5ware.CORS(origins...),
		http: middleware(func(c *call, next func()) {
			c.w.Header().Add("Vary", "Origin")
			if from := c.r.Header.Get("Origin"); slices.Contains(origins, from) {
				c.w.Header().Set("Access-Control-Allow-Origin", from)
			}
			next()
		}).http,
	}
}

func TestCORSOutsideAnswersEachOriginFromOneEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var n counter
		a := e.app(core.Config{}, corsLayer("https://a.test", "https://b.test"))
		a.get("/a", n.handle)

		first, second, plain := a.fetch("/a", "Origin: https://a.test"), a.fetch("/a", "Origin: https://b.test"), a.fetch("/a")
		assert.Equal(t, []string{"https://a.test"}, first.header["Access-Control-Allow-Origin"])
		assert.Equal(t, []string{"https://b.test"}, second.header["Access-Control-Allow-Origin"])
		assert.Equal(t, []string{"Origin, Authorization, Cookie, Accept, " + fragmentNames}, second.header["Vary"])
		assert.NotContains(t, plain.header, "Access-Control-Allow-Origin")
		assert.Equal(t, 1, n.runs())
	})
}

// gin-contrib/cors sends no Vary to a request without Origin, so the route has to name the header.
func TestCORSInsideAnswersEachOriginFromItsOwnEntry(t *testing.T) {
	for name, origins := range map[string][]string{
		"origin first":    {"https://a.test", "https://b.test", ""},
		"no origin first": {"", "https://a.test", "https://b.test"},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.handle(http.MethodGet, "/a", new(counter).handle, a.route(core.KeyHeaders("Origin")), corsLayer("https://a.test", "https://b.test"))

				for round := range 2 {
					for _, from := range origins {
						var headers []string
						if from != "" {
							headers = []string{"Origin: " + from}
						}
						got := a.fetch("/a", headers...)
						assert.Equal(t, from, got.header.Get("Access-Control-Allow-Origin"))
						assert.Equal(t, round == 1, got.hit())
					}
				}
			})
		})
	}
}

func TestOuterHeadersBelongToEachRequest(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var ids atomic.Int64
		requestID := middleware(func(c *call, next func()) {
			id := strconv.FormatInt(ids.Add(1), 10)
			c.w.Header().Set("X-Request-Id", id)
			c.w.Header().Add("Link", "</outer/"+id+">")
			c.w.Header().Set("X-Frame-Options", "DENY")
			c.w.Header().Set("X-Powered-By", "app")
			next()
		})
		a := e.app(core.Config{}, requestID)
		a.get("/a", func(c *call) {
			c.w.Header().Add("Link", "</inner>")
			c.w.Header().Set("X-Frame-Options", "SAMEORIGIN")
			c.w.Header().Del("X-Powered-By")
			c.text(http.StatusOK, "a")
		})

		for id := 1; id <= 3; id++ {
			got := a.fetch("/a")
			assert.Equal(t, id > 1, got.hit())
			assert.Equal(t, []string{strconv.Itoa(id)}, got.header["X-Request-Id"])
			assert.Equal(t, []string{fmt.Sprintf("</outer/%d>", id), "</inner>"}, got.header["Link"])
			assert.Equal(t, []string{"SAMEORIGIN"}, got.header["X-Frame-Options"])
			assert.NotContains(t, got.header, "X-Powered-By")
		}
	})
}

func TestEditsAfterTheHandlerNeverReachTheEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		vandal := middleware(func(c *call, next func()) {
			next()
			h := c.w.Header()
			for name, lines := range h {
				lines[0] = "overwritten"
				h.Add(name, "added")
			}
		})
		a := e.app(core.Config{}, vandal)
		a.get("/a", withHeaderPairs(new(counter).handle, "X-List", "one", "X-List", "two"))

		first := a.fetch("/a")
		for range 3 {
			got := a.fetch("/a")
			assert.Equal(t, []string{"routecache; hit"}, got.header["Cache-Status"])
			assert.Equal(t, []string{"one", "two"}, got.header["X-List"])
			assert.Regexp(t, `^\d+$`, got.header.Get("Age"))
			for _, name := range []string{"Content-Type", "Etag", "Cache-Control"} {
				assert.Equal(t, first.header[name], got.header[name], name)
			}
		}
	})
}

func TestHeaderSetAfterTheBodyIsNeitherSentNorStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			c.text(http.StatusOK, "a")
			c.w.Header().Set("X-Late", "1")
		})
		assert.NotContains(t, a.fetch("/a").header, "X-Late")
		assert.NotContains(t, a.fetch("/a").header, "X-Late")
	})
}

func TestCacheControlFromEitherSideIsLeftAlone(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/inner", withHeaderPairs(new(counter).handle, "Cache-Control", "max-age=5"))
		a.handle(http.MethodGet, "/outer", new(counter).handle, middleware(func(c *call, next func()) {
			c.w.Header().Set("Cache-Control", "no-store")
			next()
		}), a.route())

		for path, want := range map[string]string{"/inner": "max-age=5", "/outer": "no-store"} {
			miss, hit := a.fetch(path), a.fetch(path)
			assert.True(t, hit.hit())
			assert.Equal(t, []string{want}, miss.header["Cache-Control"])
			assert.Equal(t, []string{want}, hit.header["Cache-Control"])
		}
	})
}

func TestHopByHopHeadersReachOnlyTheFirstClient(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		hops := []string{"Connection", "x-hop", "X-Hop", "1", "Keep-Alive", "timeout=5", "Proxy-Authenticate", "Basic", "Upgrade", "h2c"}
		a := e.app(core.Config{})
		a.get("/a", withHeaderPairs(new(counter).handle, append(hops, "X-Kept", "1")...))

		miss, hit := a.fetch("/a"), a.fetch("/a")
		require.True(t, hit.hit())
		assert.Equal(t, "1", hit.header.Get("X-Kept"))
		for pair := range slices.Chunk(hops, 2) {
			assert.Equal(t, pair[1], miss.header.Get(pair[0]))
			assert.NotContains(t, hit.header, pair[0])
		}
	})
}

func TestContentTypeIsSniffedAsNetHTTPWould(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		page := func(c *call) { _, _ = c.w.Write([]byte("<html><body>hello</body></html>")) }
		a.get("/sniffed", page)
		a.get("/untyped", func(c *call) {
			c.w.Header()["Content-Type"] = nil
			page(c)
		})

		for range 2 {
			assert.Equal(t, "text/html; charset=utf-8", a.fetch("/sniffed").header.Get("Content-Type"))
			assert.NotContains(t, a.fetch("/untyped").header, "Content-Type")
		}
		assert.Equal(t, "text/html; charset=utf-8", a.fetch("/sniffed", "Range: bytes=12-16").header.Get("Content-Type"))
		assert.Equal(t, "text/html; charset=utf-8", a.do(http.MethodHead, "/sniffed").header.Get("Content-Type"))
	})
}

func TestCacheGroupsTagAndInvalidate(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/script", withHeaderPairs(new(counter).handle, "Cache-Groups", `"assets", "scripts"`))
		a.get("/style", withHeaderPairs(new(counter).handle, "Cache-Groups", `"assets"`, "Cache-Groups", `"styles"`))
		a.get("/other", withHeaderPairs(new(counter).handle, "Cache-Groups", `"Scripts"`))
		a.handle(http.MethodPost, "/deploy", withHeaderPairs(answering(http.StatusOK), "Cache-Group-Invalidation", `"scripts"`))
		a.handle(http.MethodPost, "/refused", withHeaderPairs(answering(http.StatusConflict), "Cache-Group-Invalidation", `"assets"`))
		a.get("/read", withHeaderPairs(new(counter).handle, "Cache-Group-Invalidation", `"assets"`))
		bodies := func() []string {
			return []string{a.fetch("/script").body, a.fetch("/style").body, a.fetch("/other").body}
		}
		bodies()

		a.do(http.MethodPost, "/refused")
		a.fetch("/read")
		assert.Equal(t, []string{"1", "1", "1"}, bodies(), "only a successful write invalidates")
		a.do(http.MethodPost, "/deploy")
		assert.Equal(t, []string{"2", "1", "1"}, bodies())
		require.NoError(t, a.cache.Invalidate(t.Context(), "styles"))
		assert.Equal(t, []string{"2", "2", "1"}, bodies())
	})
}

func TestWriteInvalidatesItsSameOriginLocations(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/things/{id}", new(counter).handle)
		a.handle(http.MethodPost, "/things/new", func(c *call) {
			c.w.Header().Set(c.r.Header.Get("X-Field"), c.r.Header.Get("X-Value"))
			c.w.WriteHeader(http.StatusCreated)
		})

		for _, field := range []string{"Location", "Content-Location"} {
			for location, dropped := range map[string]bool{
				"/things/1":                   true,
				"1":                           true,
				"../things/1?v=2#top":         true,
				"http://APP.test:80/things/1": true,
				"https://app.test/things/1":   true,
				"http://other.test/things/1":  false,
				"//app.test:81/things/1":      false,
				"/things/10":                  false,
				"%zz":                         false,
			} {
				a.fetch("/things/1")
				assert.Equal(t, http.StatusCreated, a.do(http.MethodPost, "/things/new", "X-Field: "+field, "X-Value: "+location).status)
				assert.Equal(t, !dropped, a.fetch("/things/1").hit(), "%s: %s", field, location)
			}
		}
	})
}
