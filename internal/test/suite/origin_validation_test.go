package suite

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

const originModified = "Fri, 01 Jan 1999 00:00:00 GMT"

// stalePage stores a 200 with the body "1" and a lifetime of ten seconds, and lets that run out.
func (o *originRig) stalePage(headers ...string) {
	o.page(http.StatusOK, append(headers, "Cache-Control: max-age=10")...)
	o.read()
	time.Sleep(10 * time.Second)
}

func TestOriginIsAskedWithTheStoredValidators(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for headers, want := range map[string][2]string{
			`Etag: "a"`:                        {`"a"`, ""},
			`Etag: W/"a"`:                      {`W/"a"`, ""},
			"Last-Modified: " + originModified: {"", originModified},
			`Etag: "a"|Last-Modified: ` + originModified: {`"a"`, originModified},
		} {
			o.stalePage(headerLines(headers)...)
			o.answers(http.StatusNotModified)
			got := o.read(`If-None-Match: "other"`, "If-Modified-Since: "+originDate(0))
			assert.Equal(t, want, [2]string{o.lastAsked().Get("If-None-Match"), o.lastAsked().Get("If-Modified-Since")})
			assert.Equal(t, http.StatusOK, got.status, headers)
			assert.Equal(t, "1", got.body, headers)
			assert.Equal(t, "fwd=stale; fwd-status=304; stored", got.cacheStatus(), headers)
			assert.True(t, o.reuses(), headers)
		}
	})
}

func TestOriginValidatesEachUseOfWhatIsNeverFresh(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, headers := range []string{"Cache-Control: no-cache, max-age=60", "Cache-Control: max-age=0", "Expires: 0", ""} {
			o.page(http.StatusOK, headerLines(headers+`|Etag: "a"`)...)
			o.read()
			o.answers(http.StatusNotModified)
			for asked := 2; asked <= 4; asked++ {
				assert.Equal(t, "1", o.read().body, headers)
				assert.Equal(t, asked, o.asked(), headers)
				time.Sleep(59 * time.Minute)
			}
			time.Sleep(time.Minute)
			o.read()
			assert.Empty(t, o.lastAsked()["If-None-Match"], "%s: it is kept for an hour", headers)
		}
	})
}

func TestOrigin304IsMergedIntoTheEntry(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.stalePage(`Etag: "a"`, "X-Kept: old", "X-Changed: old", "X-Changed: older", "Link: </old>", "Age: 5",
			"Content-Type: text/x-test", "Content-Length: 1")
		o.answers(http.StatusNotModified, `Etag: "a"`, "Cache-Control: max-age=100", "X-Changed: new", "X-Added: new",
			"Link: </new>", "Content-Length: 0", "Content-Encoding: gzip")
		validated, date := o.read(), originDate(0)
		time.Sleep(99 * time.Second)
		hit := o.read()
		assert.Equal(t, "hit", hit.cacheStatus())
		assert.Empty(t, validated.header["Age"])
		assert.Equal(t, "99", hit.header.Get("Age"))
		for _, got := range []reply{validated, hit} {
			got.header.Del("Age")
			got.header.Del("Cache-Status")
			assert.Equal(t, "1", got.body)
			assert.Equal(t, http.Header{
				"Etag": {`"a"`}, "Cache-Control": {"max-age=100"}, "X-Kept": {"old"}, "X-Changed": {"new"}, "X-Added": {"new"},
				"Link": {"</new>"}, "Content-Type": {"text/x-test"}, "Content-Length": {"1"}, "Date": {date},
			}, got.header)
		}
	})
}

func TestOrigin304CanEndTheEntry(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, header := range []string{"Cache-Control: no-store", "Cache-Control: private", "Set-Cookie: id=1", "Vary: *", `Etag: "b"`} {
			o.stalePage(`Etag: "a"`)
			o.answers(http.StatusNotModified, header)
			got := o.read()
			assert.Equal(t, http.StatusOK, got.status, header)
			assert.Equal(t, "1", got.body, header)
			assert.Equal(t, `"a"`, got.header.Get("Etag"), header)
			assert.Equal(t, header == "Set-Cookie: id=1", got.header.Get("Set-Cookie") != "", header)

			o.answers(http.StatusOK)
			assert.Equal(t, "3", o.read().body, header)
			assert.Empty(t, o.lastAsked()["If-None-Match"], header)
		}
	})
}

func TestOriginFullResponseReplacesTheEntry(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, status := range []int{http.StatusOK, http.StatusGone} {
			o.stalePage(`Etag: "a"`, "X-Old: 1")
			o.answers(status, `Etag: "b"`, "Cache-Control: max-age=60")
			for _, got := range []reply{o.read(), o.read()} {
				assert.Equal(t, status, got.status)
				assert.Equal(t, "2", got.body)
				assert.Empty(t, got.header["X-Old"])
			}
		}
	})
}

func TestOriginValidatesEachVariantByItself(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, variant := range []string{"1", "2"} {
			o.answers(http.StatusOK, "Cache-Control: max-age=10", "Vary: X-A", `Etag: "`+variant+`"`)
			o.read("X-A: " + variant)
			assert.Empty(t, o.lastAsked()["If-None-Match"])
		}
		time.Sleep(10 * time.Second)
		o.answers(http.StatusNotModified)
		for _, variant := range []string{"2", "1"} {
			assert.Equal(t, variant, o.read("X-A: "+variant).body)
			assert.Equal(t, variant, o.lastAsked().Get("X-A"))
			assert.Equal(t, `"`+variant+`"`, o.lastAsked().Get("If-None-Match"))
		}
		assert.True(t, o.reuses("X-A: 1"))
		assert.True(t, o.reuses("X-A: 2"))
	})
}

func TestOriginClientConditionsAreAnsweredFromTheEntry(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for request, status := range map[string]int{
			`If-None-Match: "x", W/"a"`:                               304,
			"If-Modified-Since: " + originModified:                    304,
			"If-Modified-Since: Thu, 31 Dec 1998 23:59:59 GMT":        200,
			`If-None-Match: "x"|If-Modified-Since: ` + originModified: 200,
			"Range: bytes=-1":                                         206,
			`Range: bytes=-1|If-Range: "a"`:                           206,
			`Range: bytes=-1|If-Range: "x"`:                           200,
		} {
			o.stalePage(`Etag: "a"`, "Last-Modified: "+originModified)
			o.answers(http.StatusNotModified)
			validated, hit := o.read(headerLines(request)...), o.read(headerLines(request)...)
			assert.Equal(t, 2, o.asked(), request)
			for _, got := range []reply{validated, hit} {
				assert.Equal(t, status, got.status, request)
				assert.Equal(t, `"a"`, got.header.Get("Etag"), request)
				assert.Equal(t, "max-age=10", got.header.Get("Cache-Control"), request)
			}
		}

		o.page(http.StatusOK, "Cache-Control: max-age=60")
		o.read()
		assert.Equal(t, 304, o.read("If-Modified-Since: "+originDate(0)).status, "Date stands in for Last-Modified")
		assert.Equal(t, 200, o.read("If-Modified-Since: "+originDate(-1)).status)
		assert.False(t, o.reuses(`If-Match: "a"`), "only the origin can judge it")

		o.page(http.StatusNotModified, "Cache-Control: max-age=60")
		assert.Equal(t, 304, o.read(`If-None-Match: "a"`).status)
		assert.Equal(t, `"a"`, o.lastAsked().Get("If-None-Match"), "with no entry the condition is the origin's")
	})
}

func TestOriginHead(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.page(http.StatusOK, "Cache-Control: max-age=10", `Etag: "a"`)
		o.do(http.MethodHead, o.path)
		assert.Equal(t, "2", o.read().body, "a HEAD has no body to store")
		assert.True(t, o.do(http.MethodHead, o.path).hit())

		time.Sleep(10 * time.Second)
		o.answers(http.StatusNotModified, "X-New: 1")
		head := o.do(http.MethodHead, o.path)
		assert.Equal(t, http.StatusOK, head.status)
		assert.Equal(t, "1", head.header.Get("Content-Length"))
		hit := o.read()
		assert.True(t, hit.hit())
		assert.Equal(t, "2", hit.body)
		assert.Equal(t, "1", hit.header.Get("X-New"))
	})
}

func TestOriginClientNoCacheValidates(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.page(http.StatusOK, "Cache-Control: max-age=60", `Etag: "a"`)
		o.read()
		o.answers(http.StatusNotModified, "X-New: 1")
		got := o.read("Cache-Control: no-cache")
		assert.Equal(t, "1", got.body)
		assert.Equal(t, "fwd=request; fwd-status=304; stored", got.cacheStatus())
		assert.Equal(t, "1", o.read().header.Get("X-New"))
		assert.Equal(t, 2, o.asked())
	}, core.HonorClient())
}

func TestOrigin304OfAnotherDateFreshensNothing(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		// A file server answers so when an older file has been put back.
		o.stalePage("Last-Modified: " + originModified)
		o.answers(http.StatusNotModified, "Last-Modified: Thu, 01 Jan 1998 00:00:00 GMT")
		o.read()
		o.answers(http.StatusOK)
		assert.Equal(t, "3", o.read().body)
		assert.Empty(t, o.lastAsked()["If-Modified-Since"])
	})
}

func TestOrigin200ToHeadFreshensOrEndsTheEntry(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for headers, want := range map[string]string{
			`Etag: "a"`:                        "freshened",
			"Last-Modified: " + originModified: "freshened",
			`Etag: "b"`:                        "ended",
			"Last-Modified: {+0}":              "ended",
			`Etag: "a"|Content-Length: 2`:      "ended",
			"":                                 "left",
		} {
			o.stalePage(`Etag: "a"`, "Last-Modified: "+originModified)
			o.answers(http.StatusOK, headerLines(headers+"|Cache-Control: max-age=60|X-New: 1")...)
			head := o.do(http.MethodHead, o.path)
			assert.Equal(t, http.StatusOK, head.status, headers)
			assert.Equal(t, "1", head.header.Get("X-New"), headers)

			o.goesDown()
			got := o.read()
			assert.Equal(t, want == "freshened", got.hit(), headers)
			assert.Equal(t, want == "freshened", got.header.Get("X-New") == "1", headers)
			assert.Equal(t, want != "ended", got.body == "1", headers)
		}
	})
}
