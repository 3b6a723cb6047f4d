package suite

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestLifeOfAnEntry(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var users counter
		a := e.app(core.Config{})
		a.get("/users/{id}", users.handle, core.TTL(time.Minute), core.StaleWhileRevalidate(time.Hour))
		a.handle(http.MethodPatch, "/users/{id}", answering(http.StatusNoContent))

		assert.Equal(t, "fwd=uri-miss; stored", a.fetch("/users/1?a=1&b=2").cacheStatus())
		assert.Equal(t, "hit", a.fetch("/users/1?b=2&a=1").cacheStatus())

		time.Sleep(time.Minute)
		stale := a.fetch("/users/1?a=1&b=2")
		assert.Equal(t, "1", stale.body)
		assert.Equal(t, "stale", stale.detail())
		synctest.Wait()
		refreshed := a.fetch("/users/1?a=1&b=2")
		assert.Equal(t, "2", refreshed.body)
		assert.True(t, refreshed.hit())

		a.do(http.MethodPatch, "/users/1")
		assert.Equal(t, "3", a.fetch("/users/1?a=1&b=2").body)
		assert.Equal(t, 3, users.runs())
	})
}

func TestFirstResponseIsStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		miss, hit := a.fetch("/a"), a.fetch("/a")
		assert.Equal(t, miss.body, hit.body)
		assert.Equal(t, "max-age=60", hit.header.Get("Cache-Control"))
		assert.Equal(t, "0", hit.header.Get("Age"))
	})
}
