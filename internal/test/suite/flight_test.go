package suite

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestThousandColdRequestsRunTheHandlerOnce(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		all := make([]pending, 1000)
		for i := range all {
			all[i] = a.beginFetch("/a")
		}
		h.end(1, plainOK("once"))
		seen := map[string]int{}
		for _, p := range all {
			got := a.replyNow(p)
			seen[got.body+": "+got.cacheStatus()]++
		}
		assert.Equal(t, map[string]int{"once: fwd=uri-miss; stored": 1, "once: fwd=uri-miss; collapsed": 999}, seen)
		assert.Equal(t, 1, h.begun())
	})
}

// Here requests also arrive just as the flight ends, between their lookup and their boarding.
func TestRequestsAroundTheEndOfAFlightRunTheHandlerOnce(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var h counter
		a := e.app(core.Config{})
		a.get("/{id}", func(c *call) {
			runtime.Gosched()
			h.handle(c)
		})
		router := a.handler()
		for id := 1; id <= 100; id++ {
			var callers sync.WaitGroup
			for range 20 {
				callers.Go(func() {
					assert.Equal(t, strconv.Itoa(id), callDirectly(router, httptest.NewRequest(http.MethodGet, fmt.Sprint("/", id), nil)).body)
				})
			}
			callers.Wait()
			require.Equal(t, id, h.runs())
		}
	})
}

func TestWhoeverStaysGetsTheWholeBody(t *testing.T) {
	for leaver, name := range []string{"leader leaves", "waiter leaves"} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var returned atomic.Int64
				a, h := e.app(core.Config{}, middleware(func(_ *call, next func()) {
					next()
					returned.Add(1)
				})), e.stagedHandler()
				a.get("/a", h.handle)
				both := a.boardedMany(2, "/a")

				both[leaver].leave()
				require.ErrorIs(t, a.replyNow(both[leaver]).err, context.Canceled)
				assert.EqualValues(t, leaver, returned.Load(), "a waiter's chain returns at once; the leader's has the handler in it")
				require.NoError(t, h.run(1).ctx.Err())

				body := strings.Repeat("whole ", 20_000)
				h.end(1, plainOK(body))
				assert.Equal(t, body, a.replyNow(both[1-leaver]).body)
				assert.True(t, a.fetchNow("/a").hit())
			})
		})
	}
}

func TestHandlerIsCancelledWhenEveryClientHasLeft(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		for _, p := range a.boardedMany(3, "/a") {
			require.NoError(t, h.run(1).ctx.Err())
			p.leave()
		}
		require.ErrorIs(t, h.run(1).ctx.Err(), context.Canceled)
		assert.Equal(t, "whole", h.answer(a, "/a", plainOK("whole")).body)
	})
}

// deadlineFromHeader gives a request the time in its X-Timeout header.
var deadlineFromHeader = middleware(func(c *call, next func()) {
	if d, err := time.ParseDuration(c.r.Header.Get("X-Timeout")); err == nil {
		ctx, cancel := context.WithTimeout(c.r.Context(), d)
		defer cancel()
		switch c.r = c.r.WithContext(ctx); {
		case c.gin != nil:
			c.gin.Request = c.r
		case c.echo != nil:
			c.echo.SetRequest(c.r)
		case c.echo5 != nil:
			c.echo5.SetRequest(c.r)
		}
	}
	next()
})

func TestHandlerKeepsItsRequestsDeadline(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}, deadlineFromHeader), e.stagedHandler()
		a.get("/a", h.handle)
		leader, waiter := a.boarded("/a", "X-Timeout: 2s"), a.boarded("/a")
		deadline, _ := h.run(1).ctx.Deadline()
		assert.Equal(t, 2*time.Second, time.Until(deadline))

		time.Sleep(2 * time.Second)
		assert.Equal(t, "cancelled", a.replyNow(leader).detail())
		require.ErrorIs(t, h.run(1).ctx.Err(), context.DeadlineExceeded)
		h.end(2, plainOK("whole"))
		assert.Equal(t, "whole", a.replyNow(waiter).body, "one request's deadline is not another's")
	})
}

func TestWaiterPastItsDeadlineGetsNoEmpty200(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}, deadlineFromHeader), e.stagedHandler()
		a.get("/a", h.handle)
		leader, waiter := a.boarded("/a"), a.boarded("/a", "X-Timeout: 2s")
		time.Sleep(2 * time.Second)
		assert.Equal(t, http.StatusGatewayTimeout, a.replyNow(waiter).status)
		h.end(1, plainOK("whole"))
		assert.Equal(t, "whole", a.replyNow(leader).body)
	})
}

func TestWaitIsBounded(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{MaxWait: 3 * time.Second}), e.stagedHandler()
		a.get("/a", h.handle)
		waiter := a.boardedMany(2, "/a")[1]
		time.Sleep(3*time.Second - time.Millisecond)
		require.Equal(t, 1, h.begun())
		time.Sleep(time.Millisecond)
		require.Equal(t, 2, h.begun())

		later := a.boardedMany(2, "/a")
		require.Equal(t, 3, h.begun(), "later requests do not wait for the run that is stuck")
		h.end(2, plainOK("own"))
		assert.Equal(t, "own", a.replyNow(waiter).body)
		h.end(3, plainOK("later"))
		assert.Equal(t, "later", a.replyNow(later[1]).body)
	})
}

// abruptEndings end a handler without a return.
var abruptEndings = map[string]handler{
	"panic":  func(*call) { panic("boom") },
	"goexit": func(*call) { runtime.Goexit() },
	"panic in the body": func(c *call) {
		c.text(http.StatusOK, "half")
		panic("boom")
	},
	"abort after a flush": func(c *call) {
		c.text(http.StatusOK, "half")
		_ = http.NewResponseController(c.w).Flush()
		panic(http.ErrAbortHandler)
	},
}

func TestAbruptEndStrandsNoWaiter(t *testing.T) {
	for name, ending := range abruptEndings {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := e.app(core.Config{}), e.stagedHandler()
				a.get("/a", h.handle)
				all := a.boardedMany(4, "/a")
				h.end(1, ending)
				require.Error(t, a.replyNow(all[0]).err)
				h.end(2, plainOK("whole"))
				for _, p := range all[1:] {
					assert.Equal(t, "whole", a.replyNow(p).body)
				}
				assert.True(t, a.fetchNow("/a").hit())
			})
		})
	}
}

func TestPanicReachesTheApplicationsRecovery(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		recovery := middleware(func(c *call, next func()) {
			defer func() {
				if cause := recover(); cause != nil {
					c.text(http.StatusInternalServerError, "recovered: %v", cause)
				}
			}()
			next()
		})
		a, h := e.app(core.Config{}, recovery), e.stagedHandler()
		a.get("/a", h.handle)
		all := a.boardedMany(10, "/a")
		for run := 1; run <= len(all); run++ {
			h.end(run, abruptEndings["panic in the body"])
		}
		for _, p := range all {
			got := a.replyNow(p)
			assert.Equal(t, http.StatusInternalServerError, got.status)
			assert.Equal(t, "recovered: boom", got.body)
		}
	})
}

func TestSlowKeyHoldsUpNoOther(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/{name}", h.handle)
		slow := a.boarded("/slow")
		for _, target := range []string{"/quick", "/slow?page=2"} {
			assert.Equal(t, target, h.answer(a, target, plainOK(target)).body)
		}
		assert.Empty(t, slow.reply)
	})
}

func TestLeaderThatDoesNotReadHoldsUpNoWaiter(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		conn, err := a.started().dial(t.Context())
		require.NoError(t, err)
		defer conn.Close()
		require.NoError(t, a.request(http.MethodGet, "/a", "").Write(conn))
		synctest.Wait()

		waiter, body := a.boarded("/a"), strings.Repeat("x", 1<<20)
		h.end(1, plainOK(body))
		assert.Len(t, a.replyNow(waiter).body, len(body))
	})
}

func TestWaitersShareAnError(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		for i, status := range []int{http.StatusServiceUnavailable, http.StatusNotFound} {
			all := a.boardedMany(5, "/a")
			h.end(i+1, plainly(status, "sorry", "Retry-After: 5"))
			for _, p := range all {
				got := a.replyNow(p)
				assert.Equal(t, status, got.status)
				assert.Equal(t, "sorry", got.body)
				assert.Equal(t, "5", got.header.Get("Retry-After"))
			}
		}
		assert.Equal(t, 2, h.begun())
	})
}

func TestWaitersRegroupByVariant(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		languages := []string{"en", "de", "fr"}
		var groups [][]pending
		for _, language := range languages {
			groups = append(groups, a.boardedMany(3, "/a", "Accept-Language: "+language))
		}
		translate := func(c *call) { plainOK(c.r.Header.Get("Accept-Language"), "Vary: Accept-Language")(c) }
		h.end(1, translate)
		require.Equal(t, 3, h.begun(), "one run for each other language, side by side")
		h.end(2, translate)
		h.end(3, translate)
		for i, language := range languages {
			for _, p := range groups[i] {
				assert.Equal(t, language, a.replyNow(p).body)
			}
			assert.True(t, a.fetchNow("/a", "Accept-Language: "+language).hit())
		}
	})
}

func TestWaitersRunSideBySideAfterAPrivateAnswer(t *testing.T) {
	for _, header := range []string{"Set-Cookie: id=1", "Cache-Control: private", "Cache-Control: no-store", "Vary: *"} {
		t.Run(header, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := e.app(core.Config{}), e.stagedHandler()
				a.get("/a", h.handle)
				a.boardedMany(5, "/a")
				h.end(1, plainOK("own", header))
				require.Equal(t, 5, h.begun())
				a.boardedMany(3, "/a")
				require.Equal(t, 8, h.begun(), "the key has stopped collapsing")
				for run := 2; run <= 8; run++ {
					h.end(run, plainOK("own", header))
				}

				time.Sleep(time.Minute)
				a.boardedMany(3, "/a")
				assert.Equal(t, 9, h.begun(), "but only for a while")
			})
		})
	}
}

func TestZeroTTLDeduplicatesAndStoresNothing(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle, core.TTL(0))
		for run := 1; run <= 2; run++ {
			all := a.boardedMany(5, "/a")
			h.end(run, plainOK(strconv.Itoa(run)))
			for _, p := range all {
				got := a.replyNow(p)
				assert.Equal(t, strconv.Itoa(run), got.body)
				assert.Equal(t, "no-lifetime", got.detail())
			}
		}
		assert.Zero(t, a.cache.Stats().Total.Entries)
	})
}

func TestLeadersSlowClientDoesNotHoldUpWaiters(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			c.text(http.StatusOK, "flushed")
			_ = http.NewResponseController(c.w).Flush()
		})
		deaf, err := a.started().dial(t.Context())
		require.NoError(t, err)
		defer deaf.Close()
		require.NoError(t, a.request(http.MethodGet, "/a", "").Write(deaf))
		synctest.Wait()

		waiter := a.boarded("/a")
		require.Equal(t, 1, a.cache.Flights()[0].Waiters)
		time.Sleep(500 * time.Millisecond)
		assert.Equal(t, "flushed", a.replyNow(waiter).body)
	})
}
