package suite

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestOriginBarsToStoring(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for headers, reason := range map[string]string{
			"Cache-Control: max-age=60, No-Store":                              "no-store",
			"Cache-Control: public, s-maxage=60, private":                      "private",
			"Cache-Control: public, max-age=60|Set-Cookie: id=1":               "set-cookie",
			`Cache-Control: max-age=60, no-cache="Set-Cookie"|Set-Cookie: a=1`: "set-cookie",
			"Cache-Control: max-age=60|Vary: *":                                "vary",
			"Cache-Control: max-age=60|Vary: Accept, , *":                      "vary",
			"Cache-Control: max-age=60|Vary: Accept|Vary: *, Origin":           "vary",
		} {
			o.page(http.StatusOK, headerLines(headers+`|Etag: "a"`)...)
			assert.Equal(t, reason, o.read().detail(), headers)
			assert.Equal(t, "2", o.read().body, headers)
			assert.Empty(t, o.lastAsked()["If-None-Match"], "%s is not kept for validation either", headers)
		}
	})
}

func TestOriginHeadersAreStoredAsTheyCame(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.page(http.StatusOK, "Cache-Control: MAX-AGE=60,ext", "Cdn-Cache-Control: max-age=90", "Expires: {+5}",
			"Content-Type: text/x-test", "X-Unknown: b", "X-Unknown: a", "Content-Location: /other", "Cache-Status: far; hit")
		miss := o.read("Cookie: id=1")
		time.Sleep(10 * time.Second)
		hit := o.read("Cookie: id=2")
		assert.Equal(t, []string{"far; hit", "routecache; hit"}, hit.header["Cache-Status"])
		assert.Equal(t, []string{"MAX-AGE=60,ext"}, hit.header["Cache-Control"])
		assert.Equal(t, []string{"max-age=90"}, hit.header["Cdn-Cache-Control"])
		assert.Equal(t, []string{"b", "a"}, hit.header["X-Unknown"])
		assert.Empty(t, hit.header["Etag"])
		for _, h := range []http.Header{miss.header, hit.header} {
			h.Del("Age")
			h.Del("Cache-Status")
		}
		assert.Equal(t, miss.header, hit.header)

		o.page(http.StatusOK, "Expires: {+60}")
		o.read("Cookie: id=1")
		assert.Empty(t, o.read("Cookie: id=1").header["Cache-Control"], "none is made up")
	}, core.TargetedFields("CDN-Cache-Control"))
}

func TestOriginHeadersThatAreNotStored(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.page(http.StatusOK, `Cache-Control: max-age=60, private="x-user", no-cache="X-Nonce, x-trace"`, "X-Kept: 1",
			"X-User: 1", "X-Nonce: 1", "X-Trace: 1", "Connection: x-hop", "X-Hop: 1", "Keep-Alive: timeout=5",
			"Proxy-Connection: keep-alive", "Proxy-Authenticate: Basic", "Proxy-Authentication-Info: a=1")
		o.slowed(time.Second)
		leader := o.beginFetch(o.path)
		synctest.Wait()
		waiter, first, hit := o.read(), <-leader.reply, o.read()
		assert.Equal(t, 1, o.asked())

		for _, name := range []string{"X-User", "X-Nonce", "X-Trace"} {
			assert.Equal(t, "1", first.header.Get(name), name)
		}
		for _, other := range []reply{waiter, hit} {
			assert.Equal(t, "1", other.header.Get("X-Kept"))
			for _, name := range []string{
				"X-User", "X-Nonce", "X-Trace", "X-Hop", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authentication-Info",
			} {
				assert.Empty(t, other.header[name], name)
			}
		}
	})
}

func TestOriginAuthorization(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, credential := range []string{"Authorization: Bearer ", "X-Api-Key: "} {
			for control, shared := range map[string]bool{
				"max-age=60": false, "max-age=60, proxy-revalidate": false,
				"max-age=60, public": true, "s-maxage=60": true, "max-age=60, must-revalidate": true,
			} {
				o.page(http.StatusOK, "Cache-Control: "+control)
				assert.Equal(t, shared, o.read(credential+"a").detail() != "authorization", control)
				assert.Equal(t, shared, o.reuses(credential+"a"), control)
				assert.Equal(t, shared, o.reuses(credential+"b"), control)
				assert.Equal(t, shared, o.reuses(), control)
				assert.True(t, o.reuses(credential+"a"), "%s: the anonymous response serves everyone", control)
			}
		}
	})
}

func TestOriginAuthorizationGivesWayToTheRoutesAudience(t *testing.T) {
	byTenant := core.PerUser(func(c core.Call) string { return c.Request.Header.Get("X-Tenant") })
	for name, option := range map[string]core.Option{"Shared": core.Shared(), "PerUser": byTenant} {
		t.Run(name, func(t *testing.T) {
			eachOrigin(t, func(t *testing.T, o *originRig) {
				o.page(http.StatusOK, "Cache-Control: max-age=60")
				o.read("Authorization: a", "X-Tenant: 1")
				assert.True(t, o.reuses("Authorization: b", "X-Tenant: 1"))
				assert.Equal(t, name == "Shared", o.reuses("Authorization: a", "X-Tenant: 2"))
			}, option)
		})
	}
}

func TestOriginCollapsesOnlyWhatItCouldReuse(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, c := range []struct {
			control, request string
			runs             int
		}{
			{"max-age=60", "Cookie: id=", 1},
			{"max-age=60, public", "Authorization: ", 1},
			{"max-age=60", "Authorization: ", 3},
			{"max-age=60, private", "Cookie: id=", 3},
			{"no-cache", "Cookie: id=", 3},
			{"max-age=0", "Cookie: id=", 3},
			{"ext", "Cookie: id=", 3},
		} {
			o.page(http.StatusOK, "Cache-Control: "+c.control, `Etag: "a"`)
			o.slowed(time.Second)
			start := time.Now()
			var clients []pending
			for i := range 3 {
				clients = append(clients, o.beginFetch(o.path, fmt.Sprint(c.request, i)))
			}
			for _, client := range clients {
				assert.Equal(t, http.StatusOK, (<-client.reply).status, c)
			}
			assert.Equal(t, c.runs, o.asked(), c)
			assert.LessOrEqual(t, time.Since(start), 2*time.Second, "%v: the waiters run side by side", c)
		}
	})
}

func TestOriginVary(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, c := range []struct {
			vary, first, second string
			match               bool
		}{
			{"x-a", "X-A: 1|X-B: 1", "X-A: 1|X-B: 2", true},
			{"X-A", "X-A: 1", "X-A: 2", false},
			{"X-A", "X-A: 1", "", false},
			{"X-A", "", "X-A: 1", false},
			{"X-A", "", "X-A:", false},
			{"X-A", "X-A: a", "X-A: A", false},
			{"X-A", "X-A: 1,2", "X-A: 1 ,  2", true},
			{"X-A", "X-A: 1, 2", "X-A: 1|X-A: 2", true},
			{"X-A", `X-A: "1,2"`, `X-A: "1, 2"`, false},
			{"X-A, X-B, X-C", "X-A: 1|X-C: 3", "X-C: 3|X-A: 1", true},
			{"X-A|Vary: X-B", "X-A: 1|X-B: 2", "X-A: 2|X-B: 1", false},
			{"X-A, X-B", "X-A: 1", "X-B: 1", false},
			{"Cookie", "Cookie: id=1", "Cookie: id=2", false},
			{"Accept-Language", "Accept-Language: pt-BR,fr;q=0.5", "Accept-Language: PT-br, fr; Q=0.5", true},
			{"Accept-Language", "Accept-Language: pt, fr", "Accept-Language: fr, pt", false},
		} {
			o.page(http.StatusOK, headerLines("Cache-Control: max-age=60|Vary: "+c.vary)...)
			o.read(headerLines(c.first)...)
			second := o.read(headerLines(c.second)...)
			assert.Equal(t, c.match, second.hit(), c)
			assert.Equal(t, "1", o.read(headerLines(c.first)...).body, c)
			assert.Equal(t, second.body, o.read(headerLines(c.second)...).body, c)
		}
	})
}

func TestOriginInvalidation(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete, "REINDEX", http.MethodOptions} {
			for _, status := range []int{200, 204, 303, 404, 500} {
				o.page(http.StatusOK, "Cache-Control: max-age=60", "Vary: X-A")
				o.read("X-A: 1")
				o.read("X-A: 2")
				o.answers(status, "Cache-Control: max-age=60", "Content-Location: "+o.path)
				assert.Equal(t, status, o.do(method, o.path).status)

				kept := status >= 400 || method == http.MethodOptions
				o.answers(http.StatusOK, "Vary: X-A")
				assert.Equal(t, kept, o.reuses("X-A: 1"), "%s %d", method, status)
				assert.Equal(t, kept, o.reuses("X-A: 2"), "%s %d", method, status)
			}
		}
	})
}

func TestOriginInvalidatesLocationsOfItsOwnHost(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, field := range []string{"Location: ", "Content-Location: "} {
			for prefix, kept := range map[string]bool{"": false, ".": false, origin: false, "http://other.test": true} {
				o.page(http.StatusOK, "Cache-Control: max-age=60")
				o.read()
				o.answers(http.StatusCreated, field+prefix+o.path)
				o.do(http.MethodPost, "/form")
				assert.Equal(t, kept, o.reuses(), field+prefix)
			}
		}
	})
}

func TestOriginRequestDirectives(t *testing.T) {
	// Each meets a response that is 30 seconds into its 60.
	reused := map[string]bool{
		"Cache-Control: no-cache": false, "Pragma: no-cache": false, "Cache-Control: ext|Pragma: no-cache": true,
		"Cache-Control: max-age=0": false, "Cache-Control: max-age=20": false, "Cache-Control: max-age=40": true,
		"Cache-Control: min-fresh=40": false, "Cache-Control: min-fresh=20": true,
		"Cache-Control: no-store": true, "Cache-Control: only-if-cached": true,
	}
	for name, option := range map[string]core.Option{"ignored": nil, "honoured": core.HonorClient()} {
		t.Run(name, func(t *testing.T) {
			eachOrigin(t, func(t *testing.T, o *originRig) {
				for request, want := range reused {
					o.page(http.StatusOK, "Cache-Control: max-age=60", "Age: 30")
					o.read()
					assert.Equal(t, want || option == nil, o.reuses(headerLines(request)...), request)
				}

				o.page(http.StatusOK, "Cache-Control: max-age=60")
				assert.Equal(t, "request-no-store", o.read("Cache-Control: no-store").detail())
				assert.Equal(t, "no-store", o.lastAsked().Get("Cache-Control"))
				got := o.read("Cache-Control: only-if-cached")
				assert.False(t, got.hit())
				assert.Equal(t, option != nil, got.status == http.StatusGatewayTimeout)
			}, option)
		})
	}
}
