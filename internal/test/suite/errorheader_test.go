package suite

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	echo5 "github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// hookingTheWriter is Echo middleware that adds X-Inner through a writer which it leaves in the Response.
var hookingTheWriter = middleware(func(c *call, next func()) {
	var slot *http.ResponseWriter
	if c.echo != nil {
		slot = &c.echo.Response().Writer
	} else {
		response, _ := echo5.UnwrapResponse(c.w)
		slot = &response.ResponseWriter
	}
	header := c.w.Header()
	*slot = hookedWriter{*slot, func() { header.Set("X-Inner", "1") }}
	next()
})

func TestEchoAnswersAnErrorThroughWhatMiddlewareLeftInPlace(t *testing.T) {
	for name, inside := range map[string][]layer{
		"a hook behind WrapMiddleware": {adapted(addingEarly("X-Early: 1")), addingLate("X-Inner: 1")},
		"a hook before WrapMiddleware": {addingLate("X-Inner: 1"), adapted(addingEarly("X-Early: 1"))},
		"a writer in the Response":     {hookingTheWriter},
	} {
		for failure, h := range map[string]handler{"error": raising(errDatabase), "panic": waysToFail["panic"]} {
			t.Run(name+", "+failure, func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					a := e.app(quiet(), stockRecovery(), addingLate("X-Outer: 1"))
					a.group("", a.route()).handle(http.MethodGet, "/cached", h, inside...)
					a.group("", a.route(), a.route()).handle(http.MethodGet, "/nested", h, inside...)
					a.group("", a.route(core.NoCache())).handle(http.MethodGet, "/passed", h, inside...)
					for _, path := range []string{"/cached", "/cached", "/nested", "/nested", "/passed"} {
						got := a.fetch(path)
						assert.Equal(t, http.StatusInternalServerError, got.status, path)
						assert.Equal(t, []string{"1"}, got.header["X-Inner"], path)
						assert.Equal(t, []string{"1"}, got.header["X-Outer"], path)
					}
				}, onEitherEcho, memoryOnly)
			})
		}
	}
}

// timing is middleware that reports another duration each time, as the header leaves.
func timing(metric string) layer {
	var runs atomic.Int64
	return middleware(func(c *call, next func()) {
		header, line := c.w.Header(), fmt.Sprintf("%s;dur=%d", metric, runs.Add(1))
		c.beforeHeader(func() { header.Add("Server-Timing", line) }, next)
	})
}

func TestOldCopyThatStandsInHasTheHeadersOfAHit(t *testing.T) {
	for name, inside := range map[string][]layer{
		"early":                       {addingEarly("Server-Timing: db;dur=1")},
		"late":                        {timing("db")},
		"late, behind WrapMiddleware": {buffering, timing("db")},
		"early and late":              {addingEarly("Server-Timing: db;dur=1"), timing("render")},
	} {
		t.Run(name, func(t *testing.T) {
			eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
				a := with(addingEarly("Server-Timing: edge"), addingLate("Server-Timing: total"), errorMapper)
				h := a.stagedHandler()
				a.group("", a.route(core.StaleIfError(time.Hour))).handle(http.MethodGet, "/a", h.handle, inside...)
				h.answer(a, "/a", plainOK("old"))
				hit := a.fetch("/a")
				time.Sleep(time.Minute)
				for _, failing := range []handler{waysToFail["error"], plainly(http.StatusBadGateway, "bad gateway")} {
					got := h.answer(a, "/a", failing)
					assert.Equal(t, "old", got.body)
					assert.ElementsMatch(t, hit.header["Server-Timing"], got.header["Server-Timing"])
				}
			}, memoryOnly)
		})
	}
}

// A time-out outside reads the header only when the whole chain has returned.
func TestOldCopyThatStandsInKeepsItsTypeIfTheErrorIsAnsweredTwice(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(quiet(), errorMapper, accessLogLayer(new(logBuffer))), e.stagedHandler()
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		a.serveWithin(timeoutHandler)
		h.answer(a, "/a", func(c *call) { c.typed("text/html", "old") })
		time.Sleep(time.Minute)
		got := h.answer(a, "/a", raising(errDatabase))
		assert.Equal(t, "old", got.body)
		assert.Equal(t, "text/html", got.header.Get("Content-Type"))
	}, onEitherEcho)
}

func TestOldCopyThatStandsInKeepsWhatOuterMiddlewareSaysOfTheCaller(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(privateWithToken, addingLate("Set-Cookie: visit=1"))
		h := a.stagedHandler()
		a.get("/a", h.handle, core.Shared(), core.StaleIfError(time.Hour))
		h.answer(a, "/a", plainOK("old"))
		time.Sleep(time.Minute)
		got := h.answer(a, "/a", func(c *call) {
			c.w.Header().Add("Set-Cookie", "failed=1")
			waysToFail["error"](c)
		}, "Authorization: ann")
		assert.Equal(t, "old", got.body)
		assert.Equal(t, []string{"visit=1"}, got.header["Set-Cookie"])
		assert.Equal(t, []string{"private"}, got.header["Cache-Control"])
	}, memoryOnly)
}
