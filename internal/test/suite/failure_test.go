package suite

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// waysToFail are the failures that DropOnFailure acts on.
var waysToFail = map[string]handler{
	"5xx":   answering(http.StatusBadGateway),
	"error": func(c *call) { c.fail(http.StatusInternalServerError, "broken") },
	"panic": func(*call) { panic("broken") },
}

// panicTo500 stands for the application's own recovery.
var panicTo500 = middleware(func(c *call, next func()) {
	defer func() {
		if recover() != nil {
			c.w.WriteHeader(http.StatusInternalServerError)
		}
	}()
	next()
})

func eachWayToFail(t *testing.T, test func(t *testing.T, e env, failure handler)) {
	for name, failure := range waysToFail {
		t.Run(name, func(t *testing.T) { eachTimed(t, func(t *testing.T, e env) { test(t, e, failure) }) })
	}
}

// failingWhen returns a handler that counts its runs, except while broken is set.
func failingWhen(broken *atomic.Bool, failure handler) handler {
	var runs counter
	return func(c *call) {
		if broken.Load() {
			failure(c)
			return
		}
		runs.handle(c)
	}
}

func TestDropOnFailureDropsTheEntryOfAFailedRun(t *testing.T) {
	eachWayToFail(t, func(t *testing.T, e env, failure handler) {
		var broken atomic.Bool
		a := e.app(core.Config{Defaults: []core.Option{core.RefreshIf(carriesHeader("X-Refresh"))}}, panicTo500)
		a.get("/dropped", failingWhen(&broken, failure), core.DropOnFailure(), core.StaleIfError(time.Hour))
		a.get("/kept", failingWhen(&broken, failure))

		for path, want := range map[string]string{"/dropped": "2", "/kept": "1"} {
			a.fetch(path)
			broken.Store(true)
			assert.GreaterOrEqual(t, a.fetch(path, "X-Refresh: 1").status, 500, path)
			broken.Store(false)
			assert.Equal(t, want, a.fetch(path).body, path)
		}
	})
}

func TestDropOnFailureDropsTheEntryOfAFailedRefresh(t *testing.T) {
	eachWayToFail(t, func(t *testing.T, e env, failure handler) {
		var broken atomic.Bool
		a := e.app(core.Config{}, panicTo500)
		a.get("/a", failingWhen(&broken, failure), core.DropOnFailure(), core.StaleWhileRevalidate(time.Hour))

		a.fetch("/a")
		time.Sleep(time.Minute)
		broken.Store(true)
		assert.Equal(t, "1", a.fetch("/a").body)
		synctest.Wait()
		assert.GreaterOrEqual(t, a.fetch("/a").status, 500)
	})
}

func TestDropOnFailureDropsWhatItsSelectorsPick(t *testing.T) {
	eachWayToFail(t, func(t *testing.T, e env, failure handler) {
		a := e.app(core.Config{}, panicTo500)
		a.get("/users/{id}", new(counter).handle, core.Tags("user:{id}"))
		a.get("/pages/{name}", new(counter).handle)
		option := core.DropOnFailure(core.Named("user:{id}"), core.URL("/pages/home"),
			core.Where(func(e core.Entry) bool { return strings.HasSuffix(e.URL, "/news") }))
		a.get("/check/{id}", failure, option)
		a.handle(http.MethodPost, "/check/{id}", failure, a.route(option))
		dropped := map[string]bool{"/users/1": true, "/users/2": false, "/pages/home": true, "/pages/news": true, "/pages/help": false}

		for _, method := range []string{http.MethodGet, http.MethodPost} {
			for path := range dropped {
				a.fetch(path)
			}
			a.do(method, "/check/1")
			for path, want := range dropped {
				assert.Equal(t, want, !a.fetch(path).hit(), "%s after a %s", path, method)
			}
		}
	})
}

func TestDropOnFailureLeavesSuccessesAndRefusalsAlone(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/kept", new(counter).handle, core.Tags("kept"))
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			drop := a.route(core.DropOnFailure(core.Named("kept")))
			a.handle(method, "/status/{status}", statusFromPath(), drop)
			a.handle(method, "/refusal", func(c *call) { c.fail(http.StatusNotFound, "no") }, drop)
		}

		a.fetch("/kept")
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			for _, path := range []string{"/status/200", "/status/422", "/refusal"} {
				a.do(method, path)
				assert.True(t, a.fetch("/kept").hit(), "%s %s", method, path)
			}
		}
	})
}

func TestDropOnFailureMakesAFailedWriteInvalidate(t *testing.T) {
	eachWayToFail(t, func(t *testing.T, e env, failure handler) {
		a := e.app(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}}}, panicTo500)
		a.get("/users", new(counter).handle)
		a.get("/report", new(counter).handle, core.Tags("report"))
		a.handle(http.MethodPut, "/users/{id}", failure, a.route(core.DropOnFailure(), core.Invalidates("report")))
		a.handle(http.MethodPatch, "/users/{id}", answering(http.StatusInternalServerError), a.route(core.Invalidates("report")))
		a.fetch("/users")
		a.fetch("/report")

		a.do(http.MethodPatch, "/users/1")
		assert.Equal(t, "11", a.fetch("/users").body+a.fetch("/report").body, "without the option")
		a.do(http.MethodPut, "/users/1")
		assert.Equal(t, "22", a.fetch("/users").body+a.fetch("/report").body)
	})
}
