package suite

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echomw"
	"github.com/routecache/routecache/ginmw"
	"github.com/routecache/routecache/nethttpmw"
)

// panicText returns what f panics with, or "".
func panicText(f func()) (text string) {
	defer func() {
		if cause := recover(); cause != nil {
			text = fmt.Sprint(cause)
		}
	}()
	f()
	return ""
}

func (a *app) loggedWarnings() (lines []string) {
	for line := range strings.Lines(a.logs.String()) {
		if strings.Contains(line, "level=WARN") {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestBadConfigIsRefusedByName(t *testing.T) {
	users := func(r core.Resource) core.Config { return core.Config{Resources: map[string]core.Resource{"users": r}} }
	mistakes := map[string]core.Config{
		"Config.MaxBytes must not be negative":       {MaxBytes: -1},
		"Config.MaxBodyBytes must not be negative":   {MaxBodyBytes: -1},
		"Config.MaxWait must not be negative":        {MaxWait: -1},
		"Config.MaxRefreshes must not be negative":   {MaxRefreshes: -1},
		"Config.RefreshTimeout must not be negative": {RefreshTimeout: -1},
		"Config.Defaults: TTL must not be negative":  {Defaults: []core.Option{core.TTL(-1)}},
		`Config.Credentials: "X Key"`:                {Credentials: []string{"X Key"}},
		`Config.Resources["/users"]`:                 {Resources: map[string]core.Resource{"/users": {}}},

		`Config.Resources["users"].Related: there is no resource "taems"`: users(core.Resource{Related: []string{"taems"}}),
	}
	for _, path := range []string{"", "users", "/users?a=1", "/users//1", "/users/{id", "/users/:", "/users/../a", "/users*"} {
		mistakes[fmt.Sprintf(`Config.Resources["users"].Paths: %q`, path)] = users(core.Resource{Paths: []string{path}})
	}
	for message, cfg := range mistakes {
		_, err := core.New(cfg)
		assert.ErrorContains(t, err, message)
		assert.Contains(t, panicText(func() { ginmw.New(cfg) }), message)
		assert.Contains(t, panicText(func() { echomw.New(cfg) }), message)
		assert.Contains(t, panicText(func() { nethttpmw.New(cfg) }), message)
	}
}

func TestBadOptionIsRefusedByName(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		for message, options := range map[string][]core.Option{
			"TTL must not be negative, and is -1s":      {core.TTL(-time.Second)},
			"StaleWhileRevalidate must not be negative": {core.StaleWhileRevalidate(-1)},
			"StaleIfError must not be negative":         {core.StaleIfError(-1)},
			`Tags: ""`:                                  {core.Tags("")},
			`Tags: "user:{id"`:                          {core.Tags("fine", "user:{id")},
			`Tags: "user:{}"`:                           {core.Tags("user:{}")},
			`Invalidates: "user:id}"`:                   {core.Invalidates("user:id}")},
			`Invalidates: "{{id}}"`:                     {core.Invalidates("{{id}}")},
			"Statuses: 206":                             {core.Statuses(206)},
			"PerUser needs a function":                  {core.PerUser(nil)},
			"Shared and PerUser contradict":             {core.Shared(), core.PerUser(func(core.Call) string { return "" })},
		} {
			assert.Contains(t, panicText(func() { a.route(options...) }), "routecache: Route: "+message)
		}
	})
}

func TestRouteWithoutUseWarnsOnceAndStoresNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.get("/a", new(counter).handle)
		for _, body := range []string{"1", "2", "3"} {
			got := a.fetch("/a")
			assert.Equal(t, body, got.body)
			assert.Equal(t, "fwd=bypass; detail=missing-use", got.cacheStatus())
		}
		require.Len(t, a.loggedWarnings(), 1)
		assert.Contains(t, a.loggedWarnings()[0], "add it with Use")
		assert.Contains(t, a.loggedWarnings()[0], "route=/a")
	})
}

func TestRouteAddedBeforeUseIsNotCached(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		a.get("/early", new(counter).handle)
		a.use(a.watcher())
		a.get("/late", new(counter).handle)
		a.warmAll("/late")
		a.fetch("/early")
		assert.Equal(t, "missing-use", a.fetch("/early").detail())
	}, only(onGin))
}

func TestTagWithAMissingParameterWarnsOnceAndStoresNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/users/{id}", new(counter).handle, core.Tags("user:{uid}"))
		for i, target := range []string{"/users/1", "/users/1", "/users/2"} {
			got := a.fetch(target)
			assert.Equal(t, strconv.Itoa(i+1), got.body)
			assert.Equal(t, "missing-parameter", got.detail())
		}
		require.Len(t, a.loggedWarnings(), 1)
		assert.Contains(t, a.loggedWarnings()[0], "route="+a.template("/users/{id}")+" tag=user:{uid}")
	})
}

func TestWriteWithAMissingParameterWarnsOnceAndStillReachesTheEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/users/{id}", new(counter).handle, core.Tags("user:{id}"))
		a.handle(http.MethodPut, "/admin/{id}", answering(http.StatusNoContent), a.route(core.Invalidates("user:{uid}")))
		for range 2 {
			a.warmAll("/users/1")
			a.do(http.MethodPut, "/admin/1")
			assert.False(t, a.fetch("/users/1").hit())
		}
		require.Len(t, a.loggedWarnings(), 1)
		assert.Contains(t, a.loggedWarnings()[0], "tag=user:{uid}")
	})
}

func TestInvalidateTakesAURLForItsPathAndWarnsOfAPattern(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/notes/{id}", new(counter).handle)
		for _, name := range []string{"/notes/é?page=1", origin + "/notes/é", "/notes/%C3%A9"} {
			a.warmAll("/notes/%C3%A9", "/notes/2")
			require.NoError(t, a.cache.Invalidate(t.Context(), name))
			assert.Equal(t, []string{"/notes/%C3%A9"}, a.missesAmong("/notes/%C3%A9", "/notes/2"), name)
		}
		assert.NotContains(t, a.logs.String(), "looks like a pattern")
		require.NoError(t, a.cache.Invalidate(t.Context(), "/notes/*"))
		assert.Contains(t, a.logs.String(), "looks like a pattern")
	})
}

func TestTargetedFieldsNeedFollowOrigin(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		assert.PanicsWithError(t, "routecache: Route: TargetedFields needs FollowOrigin", func() {
			e.app(core.Config{}).route(core.TargetedFields("CDN-Cache-Control"))
		})
	}, memoryOnly)
}
