package suite

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// overtakings are the ways to end the entry of /users/1 while a reader is under way.
var overtakings = map[string]func(*app){
	"write":    func(a *app) { a.do(http.MethodPatch, "/users/1") },
	"related":  func(a *app) { a.do(http.MethodPatch, "/teams/1") },
	"tag":      func(a *app) { require.NoError(a.t, a.cache.Invalidate(a.t.Context(), "user:1")) },
	"resource": func(a *app) { require.NoError(a.t, a.cache.Invalidate(a.t.Context(), "users")) },
	"clear":    func(a *app) { require.NoError(a.t, a.cache.Clear(a.t.Context())) },
}

func eachOvertaking(t *testing.T, test func(t *testing.T, a *app, user *stagedHandler, overtake func())) {
	for name, overtake := range overtakings {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, user := e.app(core.Config{Resources: map[string]core.Resource{
					"users": {Paths: []string{"/users"}},
					"teams": {Paths: []string{"/teams"}, Related: []string{"users"}},
				}}), e.stagedHandler()
				a.get("/users/{id}", user.handle, core.Tags("user:{id}"), core.StaleWhileRevalidate(time.Minute), core.StaleIfError(time.Hour))
				a.handle(http.MethodPatch, "/{kind}/{id}", answering(http.StatusNoContent))
				test(t, a, user, func() { overtake(a) })
			})
		})
	}
}

func TestLaterReadDoesNotJoinAnOvertakenFlight(t *testing.T) {
	eachOvertaking(t, func(t *testing.T, a *app, user *stagedHandler, overtake func()) {
		earlier := a.boardedMany(2, "/users/1")
		overtake()
		later := a.boardedMany(2, "/users/1")
		require.Equal(t, 2, user.begun(), "the later ones share a run of their own")

		user.end(2, plainOK("v2"))
		user.end(1, plainOK("v1"))
		for i := range 2 {
			assert.Equal(t, "v1", a.replyNow(earlier[i]).body)
			assert.Equal(t, "v2", a.replyNow(later[i]).body)
		}
		assert.Equal(t, "v2", a.fetchNow("/users/1").body)
	})
}

func TestOvertakenFillIsNotStored(t *testing.T) {
	eachOvertaking(t, func(t *testing.T, a *app, user *stagedHandler, overtake func()) {
		earlier := a.boarded("/users/1")
		overtake()
		user.end(1, plainOK("v1"))
		late := a.replyNow(earlier)
		assert.Equal(t, "fwd=uri-miss; detail=invalidated", late.cacheStatus())
		assert.NotContains(t, late.header.Get("Cache-Control"), "max-age")
		assert.Equal(t, "v2", user.answer(a, "/users/1", plainOK("v2")).body)
	})
}

func TestOvertakenRefreshIsNeitherJoinedNorStored(t *testing.T) {
	eachOvertaking(t, func(t *testing.T, a *app, user *stagedHandler, overtake func()) {
		user.answer(a, "/users/1", plainOK("v0"))
		time.Sleep(time.Minute)
		assert.Equal(t, "v0", a.fetchNow("/users/1").body)
		overtake()
		assert.Equal(t, "v2", user.answer(a, "/users/1", plainOK("v2")).body)
		user.end(2, plainOK("v1"))
		assert.Equal(t, "v2", a.fetchNow("/users/1").body)
	})
}

func TestOvertakenRefreshDoesNotDropTheNewerEntry(t *testing.T) {
	eachOvertaking(t, func(t *testing.T, a *app, user *stagedHandler, overtake func()) {
		user.answer(a, "/users/1", plainOK("v0"))
		time.Sleep(time.Minute)
		a.fetchNow("/users/1")
		overtake()
		user.answer(a, "/users/1", plainOK("v2"))
		user.end(2, answering(http.StatusNotFound))
		assert.Equal(t, "v2", a.fetchNow("/users/1").body)
	})
}

func TestOvertakenCopyDoesNotStandInForAnError(t *testing.T) {
	eachOvertaking(t, func(t *testing.T, a *app, user *stagedHandler, overtake func()) {
		user.answer(a, "/users/1", plainOK("v0"))
		time.Sleep(10 * time.Minute)
		readers := a.boardedMany(2, "/users/1")
		overtake()
		user.end(2, plainly(http.StatusBadGateway, "down"))
		for _, p := range readers {
			assert.Equal(t, "down", a.replyNow(p).body)
		}
	})
}

func TestUnrelatedWriteLeavesAFlightAlone(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		a.handle(http.MethodPut, "/b", answering(http.StatusNoContent))
		first := a.boarded("/a")
		a.do(http.MethodPut, "/b")
		second := a.boarded("/a")
		h.end(1, plainOK("v1"))
		assert.Equal(t, "fwd=uri-miss; stored", a.replyNow(first).cacheStatus())
		assert.Equal(t, "fwd=uri-miss; collapsed", a.replyNow(second).cacheStatus())
	})
}

// The second reader cannot know the tag when it joins, so it has to check again at the end.
func TestWaiterRefusesAnAnswerWhoseLateTagWasInvalidated(t *testing.T) {
	for _, ttl := range []time.Duration{0, time.Minute} {
		t.Run(ttl.String(), func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, h := e.app(core.Config{}), e.stagedHandler()
				a.get("/a", h.handle, core.TTL(ttl))
				first := a.boarded("/a")
				require.NoError(t, a.cache.Invalidate(t.Context(), "author:7"))
				second := a.boarded("/a")
				h.end(1, func(c *call) {
					a.cache.AddTags(c.ctx, "author:7")
					plainOK("v1")(c)
				})
				h.end(2, plainOK("v2"))
				assert.Equal(t, "v1", a.replyNow(first).body)
				assert.Equal(t, "v2", a.replyNow(second).body)
			})
		})
	}
}

func TestSlowFillDoesNotUndoAWriteToAVariant(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
		const vary = "Vary: Accept-Language"
		h.answer(a, "/a", plainOK("en1", vary), "Accept-Language: en")
		slow := a.boarded("/a", "Accept-Language: de")
		a.do(http.MethodPut, "/a")
		h.answer(a, "/a", plainOK("en2", vary), "Accept-Language: en")
		h.end(2, plainOK("de1", vary))
		a.replyNow(slow)
		assert.Equal(t, "de2", h.answer(a, "/a", plainOK("de2", vary), "Accept-Language: de").body)
	})
}
