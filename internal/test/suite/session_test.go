package suite

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"strings"
	"sync"
	"testing"

	echoware "github.com/labstack/echo/v4/middleware"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// newToken returns a secret for one request. It is the request's id if it has one, so that two
// applications can agree on it.
func newToken(c *call) string { return cmp.Or(c.r.Header.Get("X-Request-Id"), rand.Text()) }

// session is a visitor's state on the server.
type session struct {
	id, message string
	changed     bool
}

// sessions is middleware that writes its cookie as the header leaves, if the handler changed the session.
func sessions() layer {
	var saved sync.Map
	return middleware(func(c *call, next func()) {
		s := session{id: newToken(c)}
		if known, ok := saved.Load(c.cookie("session")); ok {
			s = known.(session)
		}
		c.setRequest(carry(c.r, &s))
		header := c.w.Header()
		c.beforeHeader(func() {
			if s.changed {
				saved.Store(s.id, session{id: s.id, message: s.message})
				header.Add("Set-Cookie", "session="+s.id)
			}
		}, next)
	})
}

func startSession(c *call) {
	s := carried[session](c.r)
	s.changed = true
	c.text(http.StatusOK, "%s", s.id)
}

func leaveMessage(c *call) {
	carried[session](c.r).message = "saved"
	startSession(c)
}

func showMessage(c *call) {
	s := carried[session](c.r)
	message := s.message
	s.message, s.changed = "", message != ""
	c.text(http.StatusOK, "home %s", message)
}

func TestPageThatStartsASessionGoesToOneVisitor(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(sessions())
		a.get("/whole", startSession)
		a.get("/flushed", flushing(startSession))
		for _, path := range []string{"/whole", "/whole", "/flushed", "/flushed"} {
			got := a.fetch(path)
			assert.Equal(t, got.newCookie("session"), got.body, path)
		}
	})
}

func TestSessionIsSeenBeyondCompression(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, gzipLayer())
		a.get("/a", startSession)
		a.serveWithin(sessions())
		for range 2 {
			got := a.fetch("/a", "Accept-Encoding: gzip")
			assert.Equal(t, got.newCookie("session"), decodedBody(t, got))
		}
	})
}

func TestSessionIsSeenBehindEchosWrapMiddleware(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, adapted(sessions()))
		a.get("/a", startSession)
		assert.NotContains(t, a.fetch("/a").header.Get("Cache-Control"), "max-age")
	}, onEitherEcho)
}

func TestSessionOfALeaderThatATimeoutHasAnsweredIsNotShared(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.bareApp(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		a.serveWithin(a.plainUse(), sessions(), timeoutHandler)
		both := a.boardedMany(2, "/a")
		both[0].leave()
		h.end(1, plainOK("the leader's"))
		h.end(2, startSession)
		got := a.replyNow(both[1])
		assert.Equal(t, got.newCookie("session"), got.body)
	})
}

func TestOneTimeMessageIsShownOnce(t *testing.T) {
	for route, options := range personalRoutes {
		t.Run(route, func(t *testing.T) {
			eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
				a := with(sessions(), identifyBy("Cookie"))
				a.handle(http.MethodPost, "/save", leaveMessage)
				a.get("/home", showMessage, options...)
				cookie := "Cookie: session=" + a.do(http.MethodPost, "/save").body
				assert.Equal(t, "home saved", a.fetch("/home", cookie).body)
				assert.Equal(t, "home ", a.fetch("/home", cookie).body)
				assert.True(t, a.fetch("/home", cookie).hit())
			})
		})
	}
}

func TestWriteThatSavesASessionDropsItsPages(t *testing.T) {
	for name, answer := range map[string]handler{
		"accepted": plainOK("done"),
		"refused":  plainly(http.StatusUnprocessableEntity, "invalid"),
		"error":    func(c *call) { c.fail(http.StatusUnprocessableEntity, "invalid") },
		"redirect": func(c *call) { http.Redirect(c.w, c.r, "/next", http.StatusSeeOther) },
		"empty":    answering(http.StatusNoContent),
	} {
		t.Run(name, func(t *testing.T) {
			eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
				a := with(sessions())
				a.handle(http.MethodPost, "/start", startSession)
				a.handle(http.MethodPost, "/idle", answer)
				a.handle(http.MethodPost, "/save", func(c *call) {
					s := carried[session](c.r)
					s.message, s.changed = "saved", true
					answer(c)
				})
				a.get("/home", showMessage)
				ann := "Cookie: theme=dark; session=" + a.do(http.MethodPost, "/start").body
				bob := "Cookie: theme=dark; session=" + a.do(http.MethodPost, "/start").body
				for range 30 {
					a.fetch("/home", ann)
					a.fetch("/home", bob)
				}

				a.do(http.MethodPost, "/idle", ann)
				assert.True(t, a.fetch("/home", ann).hit(), "the session is as it was")
				a.do(http.MethodPost, "/save", ann)
				assert.Equal(t, "home saved", a.fetch("/home", ann).body)
				assert.True(t, a.fetch("/home", bob).hit())
			})
		})
	}
}

// A sign-in callback and a link that signs out are such reads.
func TestReadThatSavesASessionAndRedirectsDropsItsPages(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(sessions())
		callback := func(c *call) {
			s := carried[session](c.r)
			s.message, s.changed = "saved", true
			http.Redirect(c.w, c.r, "/home", http.StatusFound)
		}
		a.handle(http.MethodPost, "/start", startSession)
		a.handle(http.MethodGet, "/plain", callback)
		a.get("/annotated", callback)
		a.get("/home", showMessage)
		ann := "Cookie: session=" + a.do(http.MethodPost, "/start").body
		for _, path := range []string{"/plain", "/plain", "/annotated"} {
			a.fetch("/home", ann)
			assert.True(t, a.fetch("/home", ann).hit(), path)
			a.fetch(path, ann)
			assert.Equal(t, "home saved", a.fetch("/home", ann).body, path)
		}
	})
}

func TestStoredRedirectDropsNoSession(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a, cookie := with(doubleSubmit), "Cookie: _csrf="+rand.Text()
		a.get("/home", plainOK("home"))
		a.get("/old", func(c *call) { http.Redirect(c.w, c.r, "/home", http.StatusFound) }, core.Statuses(http.StatusFound))
		for round := range 30 {
			assert.Equal(t, round > 0, a.fetch("/home", cookie).hit())
			assert.Equal(t, round > 0, a.fetch("/old", cookie).hit())
		}
	})
}

func TestWriteThatReplacesACookieDropsOnlyThePagesOfItsSession(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/home", new(counter).handle)
		a.get("/news", new(counter).handle, core.Shared())
		a.handle(http.MethodPost, "/leave", plainOK("done", "Set-Cookie: session=; Max-Age=0", "Set-Cookie: theme=light"))
		ann, bob := "Cookie: theme=dark; session="+rand.Text(), "Cookie: theme=dark; session="+rand.Text()
		a.fetch("/home", ann)
		a.fetch("/news", ann)
		a.fetch("/home", bob)

		a.do(http.MethodPost, "/leave", ann)
		assert.False(t, a.fetch("/home", ann).hit())
		assert.True(t, a.fetch("/news", ann).hit())
		assert.True(t, a.fetch("/home", bob).hit())
	})
}

// doubleSubmit is CSRF middleware that gives each visitor a token in a cookie, and wants it back in a header.
var doubleSubmit = middleware(func(c *call, next func()) {
	token := cmp.Or(c.cookie("_csrf"), newToken(c))
	if c.r.Method == http.MethodPost && token != c.r.Header.Get("X-Csrf-Token") {
		c.text(http.StatusForbidden, "invalid token")
		return
	}
	http.SetCookie(c.w, &http.Cookie{Name: "_csrf", Value: token})
	c.w.Header().Add("Vary", "Cookie")
	c.set("csrf", token)
	next()
})

func TestEachVisitorCanSubmitAFormWithACSRFToken(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		csrf := doubleSubmit
		csrf.echo, csrf.echo5 = echoware.CSRF(), echo5ware.CSRF()
		a := with(csrf)
		a.get("/form", func(c *call) { c.typed("text/html", c.value("csrf")) })
		a.handle(http.MethodPost, "/submit", answering(http.StatusNoContent))
		for range 2 {
			form := a.fetch("/form")
			cookie := "Cookie: _csrf=" + form.newCookie("_csrf")
			assert.Equal(t, http.StatusNoContent, a.do(http.MethodPost, "/submit", cookie, "X-Csrf-Token: "+form.body).status)

			a.fetch("/form", cookie)
			again := a.fetch("/form", cookie)
			assert.Equal(t, form.newCookie("_csrf"), again.body)
			assert.True(t, again.hit(), "a cookie that is only renewed is not new")
		}
	})
}

func TestWhenANewCookieFromOuterMiddlewareMakesAResponsePersonal(t *testing.T) {
	perUser, shared := []core.Option{core.PerUser(signedInUser)}, []core.Option{core.Shared()}
	for name, tc := range map[string]struct {
		cfg          core.Config
		options      []core.Option
		late, stored bool
	}{
		"early":                     {},
		"late":                      {late: true},
		"early, Shared":             {options: shared, stored: true},
		"late, Shared":              {options: shared, late: true, stored: true},
		"early, PerUser":            {options: perUser, stored: true},
		"late, PerUser":             {options: perUser, late: true},
		"early, no part of the key": {cfg: core.Config{NotCredentials: []string{"Cookie"}}, stored: true},
	} {
		t.Run(name, func(t *testing.T) {
			eachPlace(t, tc.cfg, func(t *testing.T, with appWith) {
				a := with(signIn, middleware(func(c *call, next func()) {
					header, line := c.w.Header(), "visit="+c.r.Header.Get("X-Visit")
					if tc.late {
						c.beforeHeader(func() { header.Add("Set-Cookie", line) }, next)
					} else {
						header.Add("Set-Cookie", line)
						next()
					}
				}))
				a.get("/a", new(counter).handle, tc.options...)
				a.meetLateCookie("/a", "X-Login: ann")
				proxy := proxyCache(a.send)
				for _, visit := range []string{"1", "2"} {
					got := a.fetchVia(proxy, "/a", "X-Login: ann", "X-Visit: "+visit)
					assert.Equal(t, []string{"visit=" + visit}, got.header["Set-Cookie"])
					assert.Equal(t, tc.stored && visit == "2", got.hit())
				}
			})
		})
	}
}

// nonceIn is middleware that makes a nonce for each request, and names it in a policy header.
func nonceIn(header string) layer {
	return middleware(func(c *call, next func()) {
		nonce := newToken(c)
		c.w.Header().Set(header, "default-src 'self'; script-src 'nonce-"+nonce+"'")
		c.set("nonce", nonce)
		next()
	})
}

func showNonce(c *call) { c.typed("text/html; charset=utf-8", c.value("nonce")) }

func TestPageAgreesWithItsNonce(t *testing.T) {
	for _, header := range []string{"Content-Security-Policy", "Content-Security-Policy-Report-Only"} {
		t.Run(header, func(t *testing.T) {
			eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
				a := with(nonceIn(header))
				a.get("/page", showNonce)
				a.get("/shared", showNonce, core.Shared())
				a.get("/sniffed", func(c *call) { _, _ = c.w.Write([]byte("<html>" + c.value("nonce"))) })
				a.get("/data", func(c *call) { c.typed("application/json", "{}") })
				for _, path := range []string{"/page", "/page", "/shared", "/shared", "/sniffed", "/sniffed"} {
					got := a.fetch(path)
					assert.Contains(t, got.header.Get(header), "'nonce-"+strings.TrimPrefix(got.body, "<html>")+"'", path)
				}
				a.warmAll("/data")
			})
		})
	}
}

func TestNonceMadeAfterRouteIsNotRepeated(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/page", showNonce, a.route(), nonceIn("Content-Security-Policy"))
		first := a.fetch("/page")
		assert.NotEqual(t, first.body, a.fetch("/page").body)
	})
}

func TestPageUnderAPolicyWithNoNonceIsStored(t *testing.T) {
	eachTimed(t, func(_ *testing.T, e env) {
		a := e.app(core.Config{}, addingEarly("Content-Security-Policy: script-src 'self' https://nonce-free.test"))
		a.get("/page", func(c *call) { c.typed("text/html", "page") })
		a.warmAll("/page")
	})
}
