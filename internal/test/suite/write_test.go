package suite

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestWriteDropsItsPathUnderEveryQuery(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		for _, path := range []string{"/things", "/things/{id}", "/other"} {
			a.get(path, new(counter).handle)
		}
		all := []string{"/things?f=a", "/things?f=b", "/things?page=2", "/things/1", "/other"}
		methods := []string{http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, "PROPPATCH"}
		for _, method := range methods {
			a.handle(method, "/things", answering(http.StatusNoContent))
		}
		a.warmAll(all...)
		for _, method := range methods {
			a.do(method, "/things?dry=no")
			assert.Equal(t, all[:3], a.missesAmong(all...), method)
		}
	})
}

func TestOnlyASuccessfulWriteInvalidates(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/things", new(counter).handle)
		a.handle(http.MethodOptions, "/things", answering(http.StatusNoContent))
		a.handle(http.MethodPatch, "/things", func(c *call) { c.fail(http.StatusConflict, "conflict") })
		a.handle(http.MethodPut, "/things", func(*call) {})
		a.handle(http.MethodPost, "/things", func(c *call) {
			status, _ := strconv.Atoi(c.r.URL.Query().Get("status"))
			c.text(status, "answered")
		})
		a.warmAll("/things")
		for _, step := range []struct {
			method string
			status int
			drops  bool
		}{
			{"POST", 400, false}, {"POST", 401, false}, {"POST", 405, false}, {"POST", 422, false}, {"POST", 500, false},
			{"DELETE", 405, false}, {"PATCH", 409, false}, {"OPTIONS", 204, false},
			{"POST", 201, true}, {"POST", 303, true}, {"PUT", 200, true},
		} {
			require.Equal(t, step.status, a.do(step.method, fmt.Sprint("/things?status=", step.status)).status)
			assert.Equal(t, step.drops, !a.fetch("/things").hit(), step)
		}
	})
}

func TestWriteDropsTagsFilledFromParameters(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/records", new(counter).handle, core.Tags("records"))
		a.get("/records/{id}", new(counter).handle, core.Tags("record:{id}"))
		a.handle(http.MethodPatch, "/admin/{n}", answering(http.StatusNoContent), a.route(core.Invalidates("record:{n}", "records")))
		all := []string{"/records", "/records/2", "/records/%32", "/records/1", "/records/20", "/records/a%20b"}
		a.warmAll(all...)

		for _, two := range []string{"/admin/2", "/admin/%32"} {
			a.do(http.MethodPatch, two)
			assert.Equal(t, all[:3], a.missesAmong(all...), two)
		}
		require.NoError(t, a.cache.Invalidate(t.Context(), "record:a b"))
		assert.Equal(t, all[5:], a.missesAmong(all...))
	})
}

func TestWriteDropsResourcesAndTheirRelatedOneHop(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{
			"users":   {Paths: []string{"/users", "/me"}, Related: []string{"teams"}},
			"teams":   {Paths: []string{"/teams"}, Related: []string{"orgs"}},
			"orgs":    {Paths: []string{"/orgs"}},
			"members": {Paths: []string{"/a/:id/members", "/b/{id}/members", "/c/*/members"}},
		}})
		a.get("/report", new(counter).handle, core.Tags("users"))
		a.get("/{first}/{rest...}", new(counter).handle)
		a.handle(http.MethodPost, "/{first}/{rest...}", answering(http.StatusCreated))
		users, teams, orgs := []string{"/users/1", "/users/1/posts?page=2", "/me/", "/report"}, []string{"/teams/1"}, []string{"/orgs/1"}
		members := []string{"/a/1/members", "/b/2/members/3", "/c/4/members"}
		all := slices.Concat(users, teams, orgs, members, []string{"/usersettings/1", "/a/1/2/members", "/a/1"})
		a.warmAll(all...)

		for target, dropped := range map[string][]string{
			"/users/9": slices.Concat(users, teams), "/%75sers/9": slices.Concat(users, teams), "/me/photo": slices.Concat(users, teams),
			"/teams/9": slices.Concat(teams, orgs), "/orgs/9": orgs, "/c/9/members/9": members, "/usersettings/9": nil,
		} {
			require.Equal(t, http.StatusCreated, a.do(http.MethodPost, target).status)
			assert.Equal(t, dropped, a.missesAmong(all...), target)
		}
	})
}

func TestWriteDropsAStaleCopy(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, thing := e.app(core.Config{}), e.stagedHandler()
		a.get("/thing", thing.handle, core.StaleWhileRevalidate(time.Hour), core.StaleIfError(time.Hour))
		a.handle(http.MethodDelete, "/thing", answering(http.StatusNoContent))
		for _, status := range []int{http.StatusNotFound, http.StatusInternalServerError} {
			thing.answer(a, "/thing", plainOK("here"))
			time.Sleep(2 * time.Minute)
			a.do(http.MethodDelete, "/thing")
			assert.Equal(t, status, thing.answer(a, "/thing", answering(status)).status)
		}
	})
}

func TestWriteDropsTheEntriesOfAllUsers(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPut, "/a", answering(http.StatusNoContent))
		callers := [][]string{nil, {"Authorization: Bearer one"}, {"Cookie: session=two"}}
		for _, first := range []int{1, 4} {
			for range 2 {
				for i, caller := range callers {
					assert.Equal(t, strconv.Itoa(first+i), a.fetch("/a", caller...).body)
				}
			}
			a.do(http.MethodPut, "/a", "Authorization: Bearer three")
		}
	})
}

func TestInvalidateByName(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{
			"users": {Paths: []string{"/users"}, Related: []string{"teams"}},
			"teams": {Paths: []string{"/teams"}},
		}})
		a.get("/{name}", new(counter).handle, core.Tags("page:{name}"))
		a.handle(http.MethodPost, "/import", func(c *call) {
			assert.NoError(t, a.cache.Invalidate(c.ctx, "users"))
			c.text(http.StatusUnprocessableEntity, "imported in part")
		})
		all := []string{"/users", "/teams", "/news?page=1", "/news?page=2", "/help"}
		a.warmAll(all...)

		a.do(http.MethodPost, "/import")
		assert.Equal(t, all[:2], a.missesAmong(all...), "from a handler, whatever its status")

		ended, cancel := context.WithCancel(t.Context())
		cancel()
		for name, dropped := range map[string][]string{"users": all[:2], "teams": all[1:2], "/news": all[2:4], "page:help": all[4:], "unknown": nil} {
			require.NoError(t, a.cache.Invalidate(ended, name))
			assert.Equal(t, dropped, a.missesAmong(all...), name)
		}

		require.NoError(t, a.cache.Invalidate(t.Context()))
		assert.Empty(t, a.missesAmong(all...))
		require.NoError(t, a.cache.Clear(t.Context()))
		assert.Equal(t, all, a.missesAmong(all...))
	})
}

func TestWriteInvalidatesBeforeItsHeaderLeaves(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPost, "/a", func(c *call) {
			switch c.r.URL.RawQuery {
			case "large":
				_, _ = c.w.Write(make([]byte, 64<<10))
			case "status":
				c.w.WriteHeader(http.StatusAccepted)
				fallthrough
			default:
				assert.NoError(t, http.NewResponseController(c.w).Flush())
			}
			<-t.Context().Done()
		})
		a.warmAll("/a")
		for _, how := range []string{"flush", "status", "large"} {
			begun, err := a.started().client.Do(a.request(http.MethodPost, "/a?"+how, ""))
			require.NoError(t, err)
			assert.False(t, a.fetch("/a").hit(), how)
			begun.Body.Close()
		}
	})
}

func TestWriteInvalidatesAgainWhenItsChainReturns(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var version atomic.Int64
		a, commit := e.app(core.Config{}), make(chan struct{})
		a.get("/{name}", func(c *call) { c.text(http.StatusOK, "v%d", version.Load()) }, core.Tags("page:{name}"))
		transaction := middleware(func(_ *call, next func()) {
			next()
			<-commit
			version.Add(1)
		})
		a.handle(http.MethodPut, "/own", func(c *call) {
			assert.NoError(t, a.cache.Invalidate(c.ctx, "page:named"))
			c.text(http.StatusOK, "done")
		}, transaction)

		write := a.begin(a.request(http.MethodPut, "/own", ""))
		synctest.Wait()
		a.warmAll("/own", "/named")
		close(commit)
		a.replyNow(write)
		assert.Equal(t, "v1", a.fetch("/own").body)
		assert.Equal(t, "v1", a.fetch("/named").body)
	})
}

func TestWriteInvalidatesAfterItsClientHasGone(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPut, "/a", func(c *call) {
			<-c.r.Context().Done()
			c.w.WriteHeader(http.StatusNoContent)
		})
		a.warmAll("/a")
		write := a.begin(a.request(http.MethodPut, "/a", ""))
		synctest.Wait()
		assert.True(t, a.fetch("/a").hit())
		write.leave()
		require.ErrorIs(t, a.replyNow(write).err, context.Canceled)
		assert.Equal(t, "2", a.fetch("/a").body)
	})
}

func TestWriteThatPanicsInvalidates(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPost, "/a", func(*call) { panic("after the commit") })
		a.warmAll("/a")
		require.Error(t, a.started().try(a.request(http.MethodPost, "/a", "")).err)
		assert.Equal(t, "2", a.fetch("/a").body)
	})
}

// Some applications leave it to middleware further out, or to Echo's error handler, to answer.
func TestWriteAnsweredFurtherOutInvalidates(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			if next(); c.r.Method == http.MethodPost {
				c.w.Header().Set("Location", "/done")
				c.text(http.StatusSeeOther, "see there")
				c.err = nil
			}
		}))
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPost, "/a", func(c *call) {
			if c.r.URL.RawQuery == "error" {
				c.err = errors.New("redirect")
			}
		})
		a.warmAll("/a")
		for _, query := range []string{"", "error"} {
			require.Equal(t, http.StatusSeeOther, a.do(http.MethodPost, "/a?"+query).status)
			assert.False(t, a.fetch("/a").hit(), query)
		}
	})
}

func TestWriteThatEchosErrorHandlerMakesASuccessInvalidates(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.answerErrors(func(c *call, _ error) { http.Redirect(c.w, c.r, "/done", http.StatusSeeOther) })
		a.get("/a", new(counter).handle)
		a.handle(http.MethodPost, "/a", func(c *call) { c.err = errors.New("redirect") })
		a.warmAll("/a")
		require.Equal(t, http.StatusSeeOther, a.do(http.MethodPost, "/a").status)
		assert.False(t, a.fetch("/a").hit())
	}, onEitherEcho)
}
