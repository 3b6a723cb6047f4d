package suite

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestErrorIsNotStored(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		failed := h.answer(a, "/a", plainly(http.StatusInternalServerError, "down"))
		assert.Equal(t, http.StatusInternalServerError, failed.status)
		assert.Empty(t, failed.header.Get("Cache-Control")+failed.header.Get("Etag"))
		assert.Equal(t, "fwd=uri-miss; stored", h.answer(a, "/a", plainOK("up")).cacheStatus())
		assert.Equal(t, "up", a.fetchNow("/a").body)
	})
}

func TestWhichStatusesAreStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		asAsked := func(c *call) {
			status, _ := strconv.Atoi(c.param("status"))
			c.w.Header().Set("Location", "/elsewhere")
			c.w.WriteHeader(status)
			if c.gin != nil && c.r.URL.RawQuery == "now" {
				c.gin.Writer.WriteHeaderNow()
			}
		}
		a.get("/default/{status}", asAsked)
		a.get("/chosen/{status}", asAsked, core.Statuses(200, 404))
		for route, want := range map[string][]int{"default": {203, 204, 301, 308}, "chosen": {404}} {
			for _, query := range []string{"", "now"} {
				var stored []int
				for _, status := range []int{201, 202, 203, 204, 206, 301, 302, 304, 307, 308, 400, 401, 404, 410, 429, 500, 503} {
					target := fmt.Sprintf("/%s/%d?%s", route, status, query)
					first, second := a.fetch(target), a.fetch(target)
					assert.Equal(t, []int{status, status}, []int{first.status, second.status})
					assert.Equal(t, "/elsewhere", second.header.Get("Location"))
					assert.Empty(t, second.body)
					if second.hit() {
						stored = append(stored, status)
					}
				}
				assert.Equal(t, want, stored)
			}
		}
	})
}

func TestHandlerThatWritesNothingGives200(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) { c.w.Header().Set("X-Count", "0") })
		for range 2 {
			got := a.fetch("/a")
			assert.Equal(t, http.StatusOK, got.status)
			assert.Empty(t, got.body)
			assert.Equal(t, []string{"0"}, got.header.Values("X-Count"))
			assert.Equal(t, "nothing-written", got.detail())
		}
	})
}

func TestHandlerCanKeepItsResponseOutOfTheStore(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) { plainOK("a", c.r.FormValue("header"))(c) })
		for header, why := range map[string]string{
			"Set-Cookie: id=1":                   "set-cookie",
			"Cache-Control: no-store":            "no-store",
			"Cache-Control: max-age=5, NO-STORE": "no-store",
			"Cache-Control: no-cache":            "no-cache",
			"Cache-Control: private, max-age=5":  "private",
			`Cache-Control: private="X-User"`:    "private",
			"Vary: *":                            "vary",
			"Vary: Accept, *":                    "vary",
		} {
			for range 2 {
				got := a.fetch("/a?header=" + url.QueryEscape(header))
				name, value, _ := strings.Cut(header, ": ")
				assert.Equal(t, "fwd=uri-miss; detail="+why, got.cacheStatus(), header)
				assert.Equal(t, []string{value}, got.header.Values(name))
				assert.Equal(t, "a", got.body)
			}
		}
	})
}

// net/http sends a header under whatever spelling the map has for it.
func TestHeaderInAnotherCaseKeepsAResponseOutOfTheStore(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			c.w.Header()[c.r.FormValue("name")] = []string{c.r.FormValue("value")}
			plainOK("a")(c)
		})
		for _, query := range []string{"name=set-cookie&value=id", "name=cache-control&value=no-store", "name=VARY&value=*"} {
			a.fetch("/a?" + query)
			assert.False(t, a.fetch("/a?"+query).hit(), query)
		}
	})
}

func TestEveryoneGetsTheBodyOfEchosErrorHandler(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		errNoRow := errors.New("no row")
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.answerErrors(func(c *call, err error) { c.text(http.StatusNotFound, "custom %t", errors.Is(err, errNoRow)) })
		notFound := map[framework]error{
			onEcho: echo.NewHTTPError(http.StatusNotFound).WithInternal(errNoRow), onEcho5: echo5.ErrNotFound.Wrap(errNoRow),
		}[e.framework]
		a.get("/a", h.handle)
		for i, err := range []error{notFound, errNoRow} {
			all := a.boardedMany(3, "/a")
			h.end(i+1, func(c *call) { c.err = err })
			for _, p := range all {
				got := a.replyNow(p)
				assert.Equal(t, http.StatusNotFound, got.status)
				assert.Equal(t, "custom true", got.body)
			}
		}
		assert.Equal(t, "found", h.answer(a, "/a", plainOK("found")).body)
	}, onEitherEcho)
}

func TestEveryoneGetsWhatGinMiddlewareMakesOfAnError(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}, layer{gin: func(c *gin.Context) {
			if c.Next(); len(c.Errors) > 0 {
				c.String(http.StatusNotFound, "custom %v", c.Errors.Errors())
			}
		}}), e.stagedHandler()
		a.get("/a", h.handle)
		all := a.boardedMany(3, "/a")
		h.end(1, func(c *call) { _ = c.gin.Error(errors.New("no row")) })
		for _, p := range all {
			got := a.replyNow(p)
			assert.Equal(t, http.StatusNotFound, got.status)
			assert.Equal(t, "custom [no row]", got.body)
		}
		assert.Equal(t, "found", h.answer(a, "/a", plainOK("found")).body)
	}, only(onGin))
}

func TestA200WithAReportedErrorIsNotStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var h counter
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			h.handle(c)
			c.fail(http.StatusInternalServerError, "the cursor broke")
		})
		for _, body := range []string{"1", "2"} {
			got := a.fetch("/a")
			assert.Equal(t, body, got.body)
			assert.Equal(t, "error", got.detail())
		}
	}, func(e env) bool { return e.framework != onNetHTTP })
}
