package suite

import (
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// needsGoodKey refuses a request without the right key.
var needsGoodKey = middleware(func(c *call, next func()) {
	if c.r.Header.Get("X-Key") != "good" {
		c.text(http.StatusUnauthorized, "no key")
		return
	}
	next()
})

func TestKeyCheckBeforeRouteGuardsHits(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/a", plainOK("secret"), needsGoodKey, a.route(core.Shared()))
		a.fetch("/a", "X-Key: good")
		require.True(t, a.fetch("/a", "X-Key: good").hit())
		refused := a.fetch("/a")
		assert.Equal(t, http.StatusUnauthorized, refused.status)
		assert.Equal(t, "no key", refused.body)
	})
}

func TestOnlyMiddlewareBeforeRouteRunsOnHits(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var before, after atomic.Int64
		counting := func(n *atomic.Int64) layer {
			return middleware(func(_ *call, next func()) {
				n.Add(1)
				next()
			})
		}
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/a", plainOK("a"), counting(&before), a.route(), counting(&after))
		for range 3 {
			assert.Equal(t, "a", a.fetch("/a").body)
		}
		assert.EqualValues(t, 3, before.Load())
		assert.EqualValues(t, 1, after.Load())
	})
}

func TestRouteWithoutAnnotationIsUntouched(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{"all": {Paths: []string{"/"}}}})
		a.handle(http.MethodGet, "/a", new(counter).handle)
		for _, body := range []string{"1", "2"} {
			got := a.fetch("/a")
			assert.Equal(t, body, got.body)
			assert.ElementsMatch(t, []string{"Content-Type", "Content-Length", "Date"}, slices.Collect(maps.Keys(got.header)))
		}
	})
}

func TestKeyCheckBetweenTwoAnnotationsGuardsHits(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.group("/api", a.route(core.TTL(time.Hour))).
			handle(http.MethodGet, "/a", new(counter).handle, needsGoodKey, a.route(core.TTL(time.Second), core.StaleWhileRevalidate(time.Minute)))
		for _, body := range []string{"1", "1", "2"} {
			got := a.fetchNow("/api/a", "X-Key: good")
			assert.Equal(t, body, got.body)
			assert.Equal(t, []string{"max-age=1, stale-while-revalidate=60"}, got.header.Values("Cache-Control"))
			assert.Len(t, got.header.Values("Cache-Status"), 1)
			assert.Equal(t, http.StatusUnauthorized, a.fetch("/api/a").status)
			time.Sleep(time.Second)
		}
	})
}
