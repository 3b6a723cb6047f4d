package suite

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

func TestRequestsPassThroughAfterClose(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
		a.warmAll("/a")
		require.NoError(t, a.cache.Close())
		assert.Zero(t, a.cache.Stats().Total.Bytes)

		assert.Equal(t, "2", a.fetch("/a").body)
		assert.Equal(t, "3", a.fetch("/a").body)
		assert.Equal(t, http.StatusNoContent, a.do(http.MethodPut, "/a").status)
		assert.NoError(t, a.cache.Invalidate(t.Context(), "a"))
		assert.NoError(t, a.cache.Clear(t.Context()))
		assert.NoError(t, a.cache.Close())
	})
}

func TestCloseCancelsARefreshAndWaitsForIt(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var running atomic.Int64
		a, h := staleApp(e, core.Config{}, middleware(func(c *call, next func()) {
			running.Add(1)
			defer running.Add(-1)
			if next(); c.r.Context().Err() != nil {
				time.Sleep(time.Second)
			}
		}))
		a.fetchNow("/a")
		require.EqualValues(t, 1, running.Load())
		require.NoError(t, a.cache.Close())
		assert.Zero(t, running.Load())
		assert.ErrorIs(t, h.run(2).ctx.Err(), context.Canceled)
		assert.Empty(t, a.loggedWarnings())
	})
}

func TestCloseGivesUpOnARefreshThatIgnoresItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, release := nethttpmw.New(core.Config{}), make(chan struct{})
		defer close(release)
		router := cache.Handler(cache.Route(core.StaleWhileRevalidate(time.Hour))(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if cache.IsRefresh(r.Context()) {
				<-release
			}
			w.WriteHeader(http.StatusNoContent)
		})))
		for range 2 {
			callDirectly(router, httptest.NewRequest(http.MethodGet, "/", nil))
			time.Sleep(time.Minute)
		}
		start := time.Now()
		assert.ErrorContains(t, cache.Close(), "a refresh is still running")
		assert.Equal(t, 5*time.Second, time.Since(start))
	})
}

func TestFlightUnderWayAtCloseAnswersItsClients(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		all := a.boardedMany(3, "/a")
		require.NoError(t, a.cache.Close())
		h.end(1, plainOK("whole"))
		for _, p := range all {
			assert.Equal(t, "whole", a.replyNow(p).body)
		}
		assert.Zero(t, a.cache.Stats().Total.Entries)
	})
}

func TestCallerWaitingForARefreshAtCloseIsAnswered(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := staleApp(e, core.Config{})
		time.Sleep(5*time.Minute - time.Second)
		a.fetchNow("/a")
		time.Sleep(2 * time.Second)
		waiter := a.boarded("/a")
		require.NoError(t, a.cache.Close())
		h.end(3, plainOK("whole"))
		assert.Equal(t, "whole", a.replyNow(waiter).body)
	})
}
