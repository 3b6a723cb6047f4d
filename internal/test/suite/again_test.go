package suite

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestInvalidateAgainDropsWhatALaggingReplicaGave(t *testing.T) {
	again := core.InvalidateAgain(2 * time.Second)
	for name, inDefaults := range map[string]bool{"on the route": false, "in Defaults": true} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var a *app
				if inDefaults {
					a = e.app(core.Config{Defaults: []core.Option{again}})
					a.handle(http.MethodPut, "/a", answering(http.StatusAccepted))
				} else {
					a = e.app(core.Config{})
					a.handle(http.MethodPut, "/a", answering(http.StatusAccepted), a.route(again))
				}
				a.get("/a", new(counter).handle, core.TTL(time.Hour))

				a.do(http.MethodPut, "/a")
				for _, want := range []string{"1", "1", "2", "2", "2", "2"} {
					assert.Equal(t, want, a.fetch("/a").body)
					time.Sleep(time.Second)
					synctest.Wait()
				}
			})
		})
	}
}

func TestRepeatsOfOneNameAreMergedAndTheLastWriteStillGetsItsOwn(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.InvalidateAgain(time.Minute), core.TTL(time.Hour)}})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPut, "/a", answering(http.StatusAccepted))
		const writes = 20
		for range writes {
			a.do(http.MethodPut, "/a")
			time.Sleep(time.Second)
		}
		time.Sleep(58 * time.Second)
		assert.Equal(t, "1", a.fetch("/a").body)
		time.Sleep(time.Second)
		synctest.Wait()
		assert.Equal(t, "2", a.fetch("/a").body)
		time.Sleep(time.Hour)
		assert.EqualValues(t, writes+2, a.cache.Stats().Total.Invalidations)
	})
}

func TestFailedWriteIsNotRepeated(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.InvalidateAgain(time.Second)}})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPut, "/a", answering(http.StatusConflict))
		a.fetch("/a")
		a.do(http.MethodPut, "/a")
		time.Sleep(2 * time.Second)
		assert.True(t, a.fetch("/a").hit())
	})
}

func TestCloseRunsThePendingRepeats(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.InvalidateAgain(time.Hour)}})
		a.handle(http.MethodPut, "/a", answering(http.StatusAccepted))
		a.do(http.MethodPut, "/a")
		synctest.Wait()
		require.NoError(t, a.cache.Close())
		assert.EqualValues(t, 2, a.cache.Stats().Total.Invalidations)
	})
}

func TestTooManyPendingRepeatsBecomeOneOfEverything(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.InvalidateAgain(time.Second)}})
		a.get("/other", new(counter).handle)
		a.handle(http.MethodPut, "/a", func(c *call) {
			names := make([]string, 50_000)
			for i := range names {
				names[i] = fmt.Sprint("item:", i)
			}
			assert.NoError(t, a.cache.Invalidate(c.ctx, names...))
		})
		a.fetch("/other")
		a.do(http.MethodPut, "/a")
		assert.True(t, a.fetch("/other").hit())
		time.Sleep(time.Second)
		synctest.Wait()
		assert.False(t, a.fetch("/other").hit())
		assert.Contains(t, a.logs.String(), "too many names pending")
	}, memoryOnly, only(onNetHTTP))
}
