package suite

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

const (
	acceptsXML  = "Accept: application/xml"
	acceptsJSON = "Accept: application/json"
	acceptsPage = "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"
)

// negotiate answers in JSON, or in XML if that is asked for first. It sets no Vary.
func negotiate(c *call) {
	switch {
	case c.gin != nil:
		c.gin.Negotiate(http.StatusOK, gin.Negotiate{Offered: []string{gin.MIMEJSON, gin.MIMEXML}, Data: gin.H{"a": 1}})
	case strings.HasPrefix(c.r.Header.Get("Accept"), "application/xml"):
		c.typed("application/xml", "<a>1</a>")
	default:
		c.typed("application/json", `{"a":1}`)
	}
}

func (r reply) mediaType() string {
	mediaType, _, _ := strings.Cut(r.header.Get("Content-Type"), ";")
	return mediaType
}

func TestNegotiatedTypeGoesOnlyToThoseWhoAcceptIt(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", negotiate, core.StaleWhileRevalidate(time.Hour))
		for round := range 4 {
			for _, accept := range []string{acceptsXML, acceptsJSON} {
				got := a.fetchNow("/a", accept)
				assert.Equal(t, accept, "Accept: "+got.mediaType())
				assert.True(t, got.hit() || round < 2, "%s in round %d", accept, round)
			}
			time.Sleep(40 * time.Second)
		}
		a.fetch("/a?refused", acceptsXML)
		assert.Equal(t, "application/json", a.fetch("/a?refused", "Accept: application/json, application/xml;q=0, */*;q=0.1").mediaType())
	})
}

func TestNegotiatedTypeIsNotHandedToAWaiterThatRulesItOut(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		a.boarded("/a", acceptsXML)
		waiter := a.boarded("/a", acceptsJSON)
		h.end(1, negotiate)
		h.end(2, negotiate)
		assert.Equal(t, "application/json", a.replyNow(waiter).mediaType())
	})
}

func TestOldCopyOfAnotherTypeDoesNotStandIn(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		h.answer(a, "/a", negotiate, acceptsXML)
		time.Sleep(time.Minute)
		assert.Equal(t, http.StatusBadGateway, h.answer(a, "/a", answering(http.StatusBadGateway), acceptsJSON).status)
	})
}

func TestHandlerWithOneTypeHitsForEveryAccept(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) { c.typed("application/json; charset=utf-8", "{}") })
		a.get("/empty", answering(http.StatusNoContent))
		a.fetch("/a", acceptsJSON)
		a.fetch("/empty", acceptsJSON)
		for _, accept := range []string{"X-None: 1", "Accept: */*", "Accept: application/*", "Accept: Application/JSON", "Accept: application/json, text/plain, */*", acceptsPage} {
			assert.True(t, a.fetch("/a", accept).hit(), accept)
			assert.True(t, a.fetch("/empty", accept).hit(), accept)
		}
		// Only a run can show that the handler has nothing else for these.
		others := []string{acceptsXML, "Accept: text/html", "Accept: nonsense"}
		for _, accept := range others {
			a.fetch("/a", accept)
		}
		for _, accept := range append(others, acceptsJSON, acceptsPage) {
			assert.True(t, a.fetch("/a", accept).hit(), accept)
		}
	})
}

var fragmentRequests = []string{"HX-Request: true", "X-Inertia: true", "Turbo-Frame: list", "X-Requested-With: XMLHttpRequest"}

func TestPagesAndFragmentsStayApart(t *testing.T) {
	for _, line := range fragmentRequests {
		t.Run(line, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				name, _, _ := strings.Cut(line, ":")
				a := e.app(core.Config{})
				a.get("/{vary}/{first}", func(c *call) {
					if c.r.Header.Get(name) == "" {
						c.typed("text/html", "page")
						return
					}
					if c.param("vary") == "vary" {
						c.w.Header().Add("Vary", name)
					}
					c.typed("text/html", "fragment")
				}, core.Shared())
				headers := map[string][]string{"fragment": {line}}
				for _, vary := range []string{"/vary/", "/none/"} {
					for _, order := range [][]string{{"page", "fragment"}, {"fragment", "page"}} {
						path, browser := vary+order[0], browserCache(a.send)
						for _, want := range slices.Repeat(order, 2) {
							assert.Equal(t, want, a.fetch(path, headers[want]...).body, path)
						}
						for _, want := range order {
							got := a.fetchVia(browser, path, headers[want]...)
							assert.Equal(t, want, got.body, "%s in a browser", path)
							assert.True(t, got.hit(), path)
						}
					}
				}
			})
		})
	}
}

func TestFragmentsForDifferentTargetsStayApart(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		for _, header := range []string{"HX-Target", "HX-Boosted", "Turbo-Frame", "X-Inertia-Partial-Data"} {
			a.get("/"+header, func(c *call) { c.typed("text/html", c.r.Header.Get(header)) })
			kind := map[byte]string{'H': "HX-Request: true", 'T': "Accept: text/html", 'X': "X-Inertia: true"}[header[0]]
			for _, part := range []string{"true", "false"} {
				assert.Equal(t, part, a.fetch("/"+header, kind, header+": "+part).body, header)
			}
		}
	})
}

// canonical redirects to the sorted query without utm_source, and answers that.
func canonical(c *call) {
	query := c.r.URL.Query()
	if query.Del("utm_source"); query.Encode() != c.r.URL.RawQuery {
		http.Redirect(c.w, c.r, c.r.URL.Path+"?"+query.Encode(), http.StatusMovedPermanently)
		return
	}
	c.text(http.StatusOK, "page")
}

func TestRedirectToTheCanonicalQueryDoesNotLoop(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{n}", canonical, core.IgnoreQuery("utm_*"))
		for _, target := range []string{"/sorted?b=2&a=1", "/ignored?a=1&utm_source=x", "/escaped?a=%31"} {
			moved := a.fetch(target)
			assert.Equal(t, http.StatusMovedPermanently, moved.status, target)
			for range 2 {
				assert.Equal(t, "page", a.fetch(moved.header.Get("Location")).body, target)
			}
		}
	})
}

func TestRedirectToTheCanonicalHostOrPathDoesNotLoop(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{name}", func(c *call) {
			if want := "/" + url.PathEscape(strings.TrimPrefix(c.r.URL.Path, "/")); c.r.Host != "app.test" || c.r.RequestURI != want {
				http.Redirect(c.w, c.r, origin+want, http.StatusMovedPermanently)
				return
			}
			c.text(http.StatusOK, "page")
		})
		for target, host := range map[string]string{"/case": "App.Test", "/port": "app.test:80", "/%c3%a9": "app.test", "/empty?": "app.test"} {
			moved := a.fetch(target, "Host: "+host)
			assert.Equal(t, http.StatusMovedPermanently, moved.status, target)
			assert.Equal(t, "page", a.fetch(strings.TrimPrefix(moved.header.Get("Location"), origin)).body, target)
		}
	})
}

func TestRedirectKeepsEachCallersOwnQuery(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/old", func(c *call) { http.Redirect(c.w, c.r, "/new?"+c.r.URL.RawQuery, http.StatusPermanentRedirect) }, core.IgnoreQuery("utm_*"))
		a.warmAll("/old?utm_source=a")
		assert.Equal(t, "/new?utm_source=b", a.fetch("/old?utm_source=b").header.Get("Location"))
	})
}

func TestRedirectIsNotHandedToAWaiterWithAnotherSpelling(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle, core.Statuses(http.StatusOK))
		a.boarded("/a?b=2&a=1")
		waiter := a.boarded("/a?a=1&b=2")
		h.end(1, canonical)
		h.end(2, canonical)
		assert.Equal(t, "page", a.replyNow(waiter).body)
	})
}
