package suite

import (
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	chiware "github.com/go-chi/chi/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func raising(err error) handler { return func(c *call) { c.raise(err) } }

func TestOldCopyDoesNotStandInForAnErrorThatBecomesARefusal(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(errorMapper)
		h := a.stagedHandler()
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		h.answer(a, "/a", plainOK("secret"))
		time.Sleep(time.Minute)
		got := h.answer(a, "/a", raising(errRevoked))
		assert.Equal(t, http.StatusForbidden, got.status)
		assert.Equal(t, errRevoked.Error(), got.body)
	})
}

func TestOldCopyStandsInForAnErrorThatBecomesA500(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(errorMapper)
		h := a.stagedHandler()
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		h.answer(a, "/a", plainOK("old"))
		time.Sleep(time.Minute)
		got := h.answer(a, "/a", raising(errDatabase))
		assert.Equal(t, http.StatusOK, got.status)
		assert.Equal(t, "old", got.body)
	}, func(e env) bool { return e.framework != onNetHTTP }) // which has no errors for the cache to see
}

func TestEchosErrorHandlerDecidesWhatAnErrorIs(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.answerErrors(func(c *call, err error) {
			c.text(map[error]int{errRevoked: http.StatusForbidden, errDatabase: http.StatusBadGateway}[err], "failed")
		})
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		h.answer(a, "/a", plainOK("old"))
		time.Sleep(time.Minute)
		assert.Equal(t, "old", h.answer(a, "/a", raising(errDatabase)).body)
		assert.Equal(t, http.StatusForbidden, h.answer(a, "/a", raising(errRevoked)).status)
	}, onEitherEcho)
}

func TestErrorThatMayConcernOneCallerIsNotHandedToWaiters(t *testing.T) {
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(errorMapper)
		h := a.stagedHandler()
		a.get("/a", h.handle, core.Shared())
		revoked, welcome := a.boarded("/a", "Authorization: revoked"), a.boarded("/a", "Authorization: good")
		h.end(1, raising(errRevoked))
		h.end(2, plainOK("welcome"))
		assert.Equal(t, http.StatusForbidden, a.replyNow(revoked).status)
		assert.Equal(t, "welcome", a.replyNow(welcome).body)
	})
}

// databaseHandle is bound to the context that a request had before it reached the cache.
type databaseHandle struct{ ctx context.Context }

var bindDatabase = middleware(func(c *call, next func()) {
	c.setRequest(carry(c.r, &databaseHandle{c.r.Context()}))
	next()
})

// query takes a second, and reports false if the handle's context ended first.
func (d *databaseHandle) query() bool {
	select {
	case <-d.ctx.Done():
		return false
	case <-time.After(time.Second):
		return true
	}
}

func TestWaitersDoNotGetTheResultOfTheLeadersCancellation(t *testing.T) {
	for name, cancelled := range map[string]handler{
		"500":   plainly(http.StatusInternalServerError, "context canceled"),
		"499":   answering(499),
		"404":   plainly(http.StatusNotFound, "no row"),
		"error": raising(errDatabase),
		"panic": func(*call) { panic(context.Canceled) },
	} {
		t.Run(name, func(t *testing.T) {
			eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
				a := with(panicTo500, errorMapper, bindDatabase)
				a.get("/a", func(c *call) {
					if carried[databaseHandle](c.r).query() {
						c.text(http.StatusOK, "rows")
					} else {
						cancelled(c)
					}
				}, core.Statuses(http.StatusOK, http.StatusNotFound))
				all := a.boardedMany(3, "/a")
				all[0].leave()
				time.Sleep(3 * time.Second)
				for _, waiter := range all[1:] {
					assert.Equal(t, "rows", a.replyNow(waiter).body)
				}
			}, memoryOnly)
		})
	}
}

func TestLeadersCancellationIsSeenThroughADetachedContext(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/a", func(c *call) {
			if !carried[databaseHandle](c.r).query() {
				c.text(http.StatusInternalServerError, "context canceled")
				return
			}
			c.text(http.StatusOK, "rows")
		}, bindDatabase, changingContext(context.WithoutCancel), a.route())
		both := a.boardedMany(2, "/a")
		both[0].leave()
		time.Sleep(3 * time.Second)
		assert.Equal(t, "rows", a.replyNow(both[1]).body)
	})
}

func TestOldCopyDoesNotStandInForAPanicThatBecomesARefusal(t *testing.T) {
	refusing := middleware(func(c *call, next func()) {
		defer func() {
			if recover() != nil {
				c.text(http.StatusForbidden, "refused")
			}
		}()
		next()
	})
	eachPlace(t, core.Config{}, func(t *testing.T, with appWith) {
		a := with(refusing)
		h, revoked := a.stagedHandler(), func(*call) { panic(errRevoked) }
		a.get("/a", h.handle, core.StaleIfError(time.Hour))
		h.answer(a, "/a", plainOK("secret"))
		time.Sleep(time.Minute)
		both := a.boardedMany(2, "/a")
		if h.end(2, revoked); h.begun() > 2 {
			h.end(3, revoked)
		}
		for _, p := range both {
			assert.Equal(t, http.StatusForbidden, a.replyNow(p).status)
		}
	})
}

// brokenBodies are handlers that fail after a 200 and half of their body.
var brokenBodies = map[string]handler{
	"short of its length": plainOK("half", "Content-Length: 5"),
	"abort":               func(c *call) { c.text(http.StatusOK, "half"); panic(http.ErrAbortHandler) },
	"panic":               func(c *call) { c.text(http.StatusOK, "half"); panic("broken") },
	"error":               func(c *call) { c.text(http.StatusOK, "half"); c.fail(http.StatusInternalServerError, "broken") },
	"flushed, then error": func(c *call) { flushing(plainOK("half"))(c); c.fail(http.StatusInternalServerError, "broken") },
	"second status": func(c *call) {
		c.text(http.StatusOK, "half")
		http.Error(c.w, "broken", http.StatusInternalServerError)
	},
}

func (r reply) failed() bool { return r.err != nil || r.status >= http.StatusInternalServerError }

func TestWaitersDoNotGetHalfABody(t *testing.T) {
	for name, broken := range brokenBodies {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := e.app(core.Config{}, stockRecovery()), e.stagedHandler()
				a.get("/a", h.handle)
				waiter := a.boardedMany(2, "/a")[1]
				if h.end(1, broken); h.begun() > 1 {
					h.end(2, plainOK("whole"))
				}
				got := a.replyNow(waiter)
				assert.True(t, got.failed() || got.body == "whole", "%+v", got)
			})
		})
	}
}

func TestProxyThatAbortsUnderRecoveryGivesNoCleanResponse(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		upstream := e.serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			flushing(plainOK("half", "Content-Length: 100"))(httpCall(w, r))
			panic(http.ErrAbortHandler)
		}), false)
		proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "upstream.test"})
		proxy.Transport, proxy.ErrorLog = upstream.client.Transport, log.New(io.Discard, "", 0)
		// Gin 1.12's Recovery sets no status after an abort, where that of 1.10 sets 500.
		silent := stockRecovery()
		silent.gin = gin.CustomRecoveryWithWriter(io.Discard, func(c *gin.Context, _ any) { c.Abort() })
		for _, recovery := range []layer{stockRecovery(), silent} {
			a := e.app(core.Config{}, recovery)
			a.get("/a", func(c *call) { proxy.ServeHTTP(c.w, c.r) })
			a.get("/origin", func(c *call) { proxy.ServeHTTP(c.w, c.r) }, core.FollowOrigin())
			for _, path := range []string{"/a", "/a", "/origin"} {
				got := a.replyNow(a.beginFetch(path))
				assert.True(t, got.failed(), "%s: %+v", path, got)
			}
		}
	})
}

func TestHalfABodyIsNotStoredWhenRecoveryIsInside(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		recovery := stockRecovery()
		recovery.http = func(next http.Handler) http.Handler { // chi's, without the logger's writer
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				chiware.Recoverer(next).ServeHTTP(w, chiware.WithLogEntry(r, chiAccessLog{io.Discard}))
			})
		}
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.handle(http.MethodGet, "/a", h.handle, a.route(), recovery)
		h.answer(a, "/a", brokenBodies["panic"])
		assert.Equal(t, "whole", h.answer(a, "/a", plainOK("whole")).body)
	})
}

// Echo's WrapMiddleware leaves its writer in the context, and that leads to the cache's.
func TestRecoveryAnswersThroughAWriterThatWasLeftInPlace(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, stockRecovery())
		a.handle(http.MethodGet, "/a", waysToFail["panic"], a.route(), adapted(addingEarly("X-Inner: 1")))
		assert.Equal(t, http.StatusInternalServerError, a.fetch("/a").status)
	})
}

func TestWritesFailOnceTheOnlyClientHasGone(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, stopped := e.app(core.Config{}), make(chan error, 1)
		a.get("/a", func(c *call) {
			var err error
			for i := 0; i < 100 && err == nil; i++ {
				_, err = io.WriteString(c.w, "line\n")
				c.w.(http.Flusher).Flush()
				time.Sleep(time.Second)
			}
			stopped <- err
		})
		a.boarded("/a").leave()
		synctest.Wait()
		require.Error(t, <-stopped)
	})
}
