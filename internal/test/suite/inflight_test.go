package suite

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// afterAMinute answers after a minute, or calls cancelled if its context ends first.
func afterAMinute(cancelled handler) handler {
	return func(c *call) {
		select {
		case <-time.After(time.Minute):
			c.text(http.StatusOK, "done")
		case <-c.r.Context().Done():
			cancelled(c)
		}
	}
}

// boardInTurn sends GETs one after another, each once the last has got as far as it can.
func boardInTurn(a *app, targets ...string) (requests []pending) {
	for _, target := range targets {
		requests = append(requests, a.beginFetch(target))
		synctest.Wait()
	}
	return requests
}

func TestFlightsListsRunsWithAgeAndWaiters(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxWait: time.Hour})
		a.get("/slow/{id}", afterAMinute(func(*call) {}))
		assert.Empty(t, a.cache.Flights())

		requests := boardInTurn(a, "/slow/1", "/slow/1", "/slow/1")
		time.Sleep(2 * time.Second)
		requests = append(requests, boardInTurn(a, "/slow/2?b=2&a=1")...)
		time.Sleep(time.Second)
		flights, route := a.cache.Flights(), a.template("/slow/{id}")
		require.Len(t, flights, 2)
		assert.Equal(t, []core.Flight{
			{ID: flights[0].ID, Method: "GET", URL: origin + "/slow/1", Route: route, Age: 3 * time.Second, Waiters: 2},
			{ID: flights[1].ID, Method: "GET", URL: origin + "/slow/2?a=1&b=2", Route: route, Age: time.Second},
		}, flights)

		requests[1].leave()
		synctest.Wait()
		assert.Equal(t, 1, a.cache.Flights()[0].Waiters)
		for _, r := range requests {
			<-r.reply
		}
		assert.Empty(t, a.cache.Flights())
		assert.False(t, a.cache.Cancel(flights[0].ID), "it is over")
	})
}

func TestCancelEndsOneFlight(t *testing.T) {
	for name, cancelled := range map[string]handler{
		"returns":          func(*call) {},
		"reports an error": func(c *call) { c.fail(http.StatusInternalServerError, "context canceled") },
		"answers anyway":   func(c *call) { c.text(http.StatusOK, "half") },
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.get("/{id}", afterAMinute(cancelled))
				requests := boardInTurn(a, "/a", "/a", "/a", "/b")
				start, id := time.Now(), a.cache.Flights()[0].ID

				assert.True(t, a.cache.Cancel(id))
				assert.False(t, a.cache.Cancel(id))
				for _, r := range requests[:3] {
					got := <-r.reply
					assert.Equal(t, http.StatusServiceUnavailable, got.status)
					assert.Equal(t, "cancelled", got.detail())
					assert.Equal(t, "no-store", got.header.Get("Cache-Control"))
					assert.Equal(t, "the request was cancelled before its response was ready\n", got.body)
				}
				assert.Zero(t, time.Since(start))
				assert.Equal(t, "done", (<-requests[3].reply).body)
				assert.Equal(t, []string{"/b"}, listedPaths(a, core.All()))
				assert.Equal(t, "done", a.fetch("/a").body)
			})
		})
	}
}

func TestCancelFreesTheWaitersOfAHandlerThatIgnoresIt(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		value := newHeldValue("cancelled")
		a := e.app(core.Config{})
		a.get("/a", value.handle)
		finish := value.slowFetch(a, "/a")
		waiter := boardInTurn(a, "/a")[0]

		assert.Equal(t, 1, a.cache.CancelAll())
		assert.Equal(t, http.StatusServiceUnavailable, (<-waiter.reply).status)
		value.set("later")
		assert.Equal(t, "later", a.fetch("/a").body)
		assert.Equal(t, http.StatusServiceUnavailable, finish().status)
		assert.Equal(t, "later", a.fetch("/a").body)
	})
}

func TestCancelAllEndsRefreshesTooAndKeepsTheirEntries(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var ended counter
		a := e.app(core.Config{RefreshTimeout: time.Hour})
		a.get("/{id}", afterAMinute(func(*call) { ended.Add(1) }), core.StaleWhileRevalidate(time.Hour))
		a.fetch("/stale")
		time.Sleep(time.Minute)
		requests := boardInTurn(a, "/stale", "/a", "/b")
		flights := a.cache.Flights()
		require.Len(t, flights, 3)
		assert.True(t, flights[0].Refresh)
		assert.False(t, flights[1].Refresh)

		assert.Equal(t, 3, a.cache.CancelAll())
		for i, want := range []int{http.StatusOK, http.StatusServiceUnavailable, http.StatusServiceUnavailable} {
			assert.Equal(t, want, (<-requests[i].reply).status)
		}
		synctest.Wait()
		assert.Equal(t, 3, ended.runs())
		assert.Zero(t, a.cache.CancelAll())
		assert.Equal(t, "done", storedBody(a, entryAt("/stale")))
	})
}

func TestCancelBreaksOffAResponseThatHasBegun(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		for _, http2 := range []bool{false, true} {
			a := e.app(core.Config{})
			a.http2 = http2
			a.get("/export", func(c *call) {
				c.text(http.StatusOK, "the first rows")
				_ = http.NewResponseController(c.w).Flush()
				<-c.r.Context().Done()
			})
			p := a.boarded("/export")
			require.Equal(t, 1, a.cache.CancelAll())
			assert.Error(t, a.replyNow(p).err, "half a body must not pass for the whole")
		}
	})
}
