package suite

import (
	"cmp"
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// identifyBy is authentication that takes a request header for the user's name.
func identifyBy(header string) layer {
	return middleware(func(c *call, next func()) {
		if user := c.r.Header.Get(header); user != "" {
			c.set("user", user)
		}
		next()
	})
}

func showUser(c *call) { c.text(http.StatusOK, "%s", cmp.Or(c.value("user"), "nobody")) }

var personalRoutes = map[string][]core.Option{"default": nil, "PerUser": {core.PerUser(signedInUser)}}

func TestDownstreamCachesKeepCallersApart(t *testing.T) {
	for route, options := range personalRoutes {
		for _, header := range []string{"Cookie", "Authorization", "X-Tenant-Token"} {
			t.Run(route+" "+header, func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					a := e.app(core.Config{Credentials: []string{"X-Tenant-Token"}}, identifyBy(header))
					a.get("/me", showUser, options...)
					for _, order := range [][]string{{"u=ann", "nobody", "u=bob"}, {"nobody", "u=ann", "u=bob"}} {
						for _, downstream := range []*httpCache{browserCache(a.send), proxyCache(a.send)} {
							for _, user := range order {
								var lines []string
								if user != "nobody" {
									lines = []string{header + ": " + user}
								}
								assert.Equal(t, user, a.fetchVia(downstream, "/me", lines...).body, "shared: %v", downstream.shared)
							}
						}
					}
				})
			})
		}
	}
}

func TestBrowserStillReusesItsOwnCopy(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, identifyBy("Cookie"))
		a.get("/me", showUser)
		browser := browserCache(a.send)
		for _, headers := range [][]string{nil, {"Cookie: u=ann"}} {
			assert.False(t, a.fetchVia(browser, "/me", headers...).reused(), headers)
			assert.True(t, a.fetchVia(browser, "/me", headers...).reused(), headers)
		}
	})
}

func TestVaryNamesWhatSelectedTheResponse(t *testing.T) {
	for name, tc := range map[string]struct {
		cfg           core.Config
		options       []core.Option
		sent          []string
		named, absent []string
	}{
		"anonymous":          {named: []string{"authorization", "cookie"}, absent: []string{"x-api-key"}},
		"carried credential": {sent: []string{"X-Api-Key: k"}, named: []string{"authorization", "cookie", "x-api-key"}},
		"configured":         {cfg: core.Config{Credentials: []string{"X-Own"}}, named: []string{"authorization", "cookie", "x-own"}},
		"NotCredentials":     {cfg: core.Config{NotCredentials: []string{"Cookie"}}, sent: []string{"Cookie: a=1"}, named: []string{"authorization"}, absent: []string{"cookie"}},
		"KeyHeaders":         {options: []core.Option{core.KeyHeaders("X-Region")}, named: []string{"authorization", "cookie", "x-region"}},
		"Shared":             {options: []core.Option{core.Shared()}, absent: []string{"authorization", "cookie"}},
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(tc.cfg)
				a.get("/a", plainOK("page", "Vary: Accept-Language"), tc.options...)
				miss := a.fetch("/a", tc.sent...)
				for form, got := range map[string]reply{
					"miss": miss, "hit": a.fetch("/a", tc.sent...), "HEAD": a.do(http.MethodHead, "/a", tc.sent...),
					"304": a.fetch("/a", append(tc.sent, "If-None-Match: "+miss.header.Get("Etag"))...),
					"206": a.fetch("/a", append(tc.sent, "Range: bytes=0-1")...),
				} {
					assert.Equal(t, form != "miss", got.hit(), form)
					assert.Subset(t, got.members("Vary"), append(tc.named, "accept-language"), form)
					for _, name := range tc.absent {
						assert.NotContains(t, got.members("Vary"), name, form)
					}
				}
			})
		})
	}
}

// nginx 1.22 reads only the last line of Vary, so a line of the cache's own would hide the others.
func TestVaryIsOneLine(t *testing.T) {
	for name, tc := range map[string]struct {
		lifetime []string
		outer    []layer
	}{
		"the cache's lifetime": {},
		"in middleware":        {outer: []layer{addingEarly("Vary: Origin"), addingLate("Vary: X-Theme")}},
		"the handler's":        {lifetime: []string{"Cache-Control: max-age=5"}},
		"Expires":              {lifetime: []string{"Expires: Fri, 01 Jan 2100 00:00:00 GMT"}},
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, page := e.app(core.Config{}), plainOK(catalogue, append(tc.lifetime, "Vary: Accept-Language")...)
				a.use(tc.outer...)
				a.get("/plain", page, core.KeyHeaders("X-Region"))
				a.get("/flushed", flushing(page), core.KeyHeaders("X-Region"))
				a.get("/compressed", page, core.KeyHeaders("X-Region"), core.Compress())
				for _, path := range []string{"/plain", "/flushed", "/compressed"} {
					for i := range 40 {
						got := a.fetch(path, "Accept-Encoding: gzip")
						require.Len(t, got.header["Vary"], 1, "%s, read %d", path, i)
						require.Subset(t, got.members("Vary"), []string{"accept-language", "x-region"}, path)
					}
				}
			})
		})
	}
}

// fragmentNames ends the cache's own part of Vary.
const fragmentNames = "Hx-Request, X-Inertia, Turbo-Frame, X-Requested-With, X-Pjax, X-Up-Target"

func TestDownstreamCopyOfARequestWithoutAHeaderIsNotReusedForOneWithIt(t *testing.T) {
	for _, header := range []string{"Hx-Request: true", "Accept: text/html"} {
		t.Run(header, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.get("/a", func(c *call) {
					if c.r.Header.Get("Hx-Request") != "" || c.r.Header.Get("Accept") != "" {
						c.typed("text/html", "<li>")
						return
					}
					c.typed("application/json", "[]")
				})
				proxy := proxyCache(a.send)
				assert.Equal(t, "[]", a.fetchVia(proxy, "/a").body)
				assert.Equal(t, "<li>", a.fetchVia(proxy, "/a", header).body)
			})
		})
	}
}

func TestWaitersAndStaleCallersGetTheSameVary(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle, core.StaleWhileRevalidate(time.Hour), core.StaleIfError(2*time.Hour))
		both := a.boardedMany(2, "/a")
		h.end(1, plainOK("page"))
		time.Sleep(time.Minute)
		for _, got := range []reply{a.replyNow(both[0]), a.replyNow(both[1]), a.fetchNow("/a")} {
			assert.Subset(t, got.members("Vary"), []string{"authorization", "cookie"}, got.cacheStatus())
			assert.Subset(t, got.members("Cache-Control"), []string{"max-age=60", "stale-while-revalidate=3600", "stale-if-error=7200"})
		}
	})
}

func TestIdentityThatNoCredentialShowsIsNotReusedDownstream(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, signIn)
		a.get("/me", showUser, core.PerUser(signedInUser))
		browser := browserCache(a.send)
		for i, user := range []string{"ann", "bob", "ann"} {
			got := a.fetchVia(browser, "/me", "X-Login: "+user)
			assert.Equal(t, user, got.body)
			assert.Subset(t, got.members("Cache-Control"), []string{"private", "no-cache"})
			assert.Equal(t, i == 2, got.hit())
		}
	})
}

func TestClientCertificateIsNotReusedDownstream(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/me", new(counter).handle)
		site := httptest.NewUnstartedServer(a.handler())
		site.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
		site.StartTLS()
		defer site.Close()
		site.Client().Transport.(*http.Transport).TLSClientConfig.Certificates = selfSignedClient(t, 1)

		for i, cookie := range []string{"", "", "theme=dark"} {
			r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, site.URL+"/me", nil)
			require.NoError(t, err)
			if cookie != "" {
				r.Header.Set("Cookie", cookie)
			}
			got := (&server{client: site.Client()}).try(r)
			require.NoError(t, got.err)
			assert.Equal(t, i == 1, got.hit())
			assert.Equal(t, "private, no-cache", got.header.Get("Cache-Control"))
		}
	})
}

// A 304 replaces the Vary of the copy that it confirms, and compression middleware adds none to it.
func TestConfirmedCopyStillVariesByEncoding(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(gzipLayer())
		a.get("/a", serveCatalogue)
		proxy := proxyCache(a.send)
		for range 2 {
			time.Sleep(time.Minute)
			assert.Equal(t, "gzip", a.fetchVia(proxy, "/a", "Accept-Encoding: gzip").header.Get("Content-Encoding"))
		}
		assert.Empty(t, a.fetchVia(proxy, "/a").header.Get("Content-Encoding"))
	})
}

// Such a 304 would leave the copy with the cache's lifetime, but with the application's Vary alone.
func TestHandlersOwn304TakesTheLifetimeFromACopy(t *testing.T) {
	for name, headers := range map[string][]string{"miss": nil, "bypass": {"X-Skip: 1"}} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{}, addingEarly("Vary: Origin"), identifyBy("Cookie"))
				a.get("/me", func(c *call) {
					user := cmp.Or(c.value("user"), "nobody")
					c.w.Header().Set("Etag", `"`+user+`"`)
					http.ServeContent(c.w, c.r, "", time.Time{}, strings.NewReader(user))
				}, core.SkipIf(func(c core.Call) bool { return c.Request.Header.Get("X-Skip") != "" }))
				proxy := proxyCache(a.send)
				a.fetchVia(proxy, "/me")
				time.Sleep(time.Minute)
				assert.Equal(t, "nobody", a.fetchVia(proxy, "/me", headers...).body)
				assert.Equal(t, "u=ann", a.fetchVia(proxy, "/me", "Cookie: u=ann").body)
			})
		})
	}
}

// Older releases of gin-contrib/gzip replace the Vary that CORS middleware has set.
func TestResponseThatAllowsOneOriginVariesByIt(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(corsLayer("https://a.test", "https://b.test"), middleware(func(c *call, next func()) {
			c.w.Header().Set("Vary", "Accept-Encoding")
			next()
		}))
		a.get("/a", new(counter).handle)
		browser := browserCache(a.send)
		for _, from := range []string{"https://a.test", "https://b.test"} {
			got := a.fetchVia(browser, "/a", "Origin: "+from)
			assert.Equal(t, from, got.header.Get("Access-Control-Allow-Origin"))
			assert.Equal(t, "1", got.body)
		}
	})
}

func TestHandlersVaryDoesNotReplaceThatOfOuterMiddleware(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(addingEarly("Vary: Accept-Language"))
		a.get("/a", func(c *call) {
			c.w.Header().Set("Vary", "X-Region")
			showLanguage(c)
		})
		proxy := proxyCache(a.send)
		for _, language := range []string{"en", "fr"} {
			assert.Equal(t, language, a.fetchVia(proxy, "/a", "Accept-Language: "+language).body)
		}
	})
}

func TestExpiresIsNotOverriddenByALifetime(t *testing.T) {
	const past = "Expires: Thu, 01 Jan 1970 00:00:00 GMT"
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/past", plainOK("page", past))
		a.get("/zero", plainOK("page", "Expires: 0"))
		a.get("/soon", plainOK("page", "Expires: "+time.Now().Add(5*time.Second).UTC().Format(http.TimeFormat)))
		a.handle(http.MethodGet, "/outer", plainOK("page"), addingEarly(past), a.route())
		a.handle(http.MethodGet, "/late", plainOK("page"), addingLate(past), a.route())
		for _, path := range []string{"/past", "/zero", "/soon", "/outer", "/late"} {
			for range 2 {
				assert.NotContains(t, strings.Join(a.fetch(path).header["Cache-Control"], ","), "max-age", path)
			}
		}
	})
}
