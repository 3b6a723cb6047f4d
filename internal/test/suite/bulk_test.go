package suite

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// listedPaths returns the URLs of the entries that a selector picks, without their origin.
func listedPaths(a *app, selector core.Selector) []string {
	a.t.Helper()
	entries, err := a.cache.List(a.t.Context(), selector)
	require.NoError(a.t, err)
	paths := []string{}
	for _, entry := range entries {
		assert.Nil(a.t, entry.Response.Body)
		paths = append(paths, strings.TrimPrefix(entry.URL, origin))
	}
	return paths
}

var stockedPaths = []string{"/orgs/1", "/teams/1", "/users/1", "/users/10", "/users/1?full=1", "/usersettings/1"}

// stockedApp has an entry for each of stockedPaths.
func stockedApp(e env, h handler) *app {
	a := e.app(core.Config{Resources: map[string]core.Resource{
		"users": {Paths: []string{"/users"}, Related: []string{"teams"}},
		"teams": {Paths: []string{"/teams"}, Related: []string{"orgs"}},
		"orgs":  {Paths: []string{"/orgs"}},
	}})
	a.get("/{kind}/{id}", h, core.Tags("{kind}:{id}"))
	for _, path := range stockedPaths {
		a.fetch(path)
	}
	return a
}

var selectorCases = map[string]struct {
	selector core.Selector
	picks    []string
}{
	"All":              {core.All(), stockedPaths},
	"URL":              {entryAt("/users/1"), []string{"/users/1"}},
	"absent URL":       {entryAt("/users/2"), []string{}},
	"resource":         {core.Named("users"), []string{"/users/1", "/users/10", "/users/1?full=1"}},
	"with related":     {core.WithRelated("users"), []string{"/teams/1", "/users/1", "/users/10", "/users/1?full=1"}},
	"tags":             {core.Named("users:10", "orgs:1"), []string{"/orgs/1", "/users/10"}},
	"path":             {core.Named("/users/1"), []string{"/users/1", "/users/1?full=1"}},
	"unknown name":     {core.Named("nothing"), []string{}},
	"no names":         {core.Named(), []string{}},
	"empty name":       {core.Named(""), []string{}},
	"no related names": {core.WithRelated(), []string{}},
	"prefix":           {core.Prefix("/users"), []string{"/users/1", "/users/10", "/users/1?full=1"}},
	"prefix pattern":   {core.Prefix("/*/10"), []string{"/users/10"}},
	"root prefix":      {core.Prefix("/"), stockedPaths},
	"predicate":        {core.Where(func(e core.Entry) bool { return strings.Contains(e.URL, "?") }), []string{"/users/1?full=1"}},
}

func TestListAndDeleteBySelector(t *testing.T) {
	for name, tc := range selectorCases {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := stockedApp(e, new(counter).handle)
				assert.Equal(t, tc.picks, listedPaths(a, tc.selector))
				for _, want := range []int{len(tc.picks), 0} {
					n, err := a.cache.Delete(t.Context(), tc.selector)
					require.NoError(t, err)
					assert.Equal(t, want, n)
				}
				for _, path := range stockedPaths {
					assert.Equal(t, !slices.Contains(tc.picks, path), a.fetch(path).hit(), path)
				}
			})
		})
	}
}

func TestMarkStaleBySelector(t *testing.T) {
	for name, tc := range selectorCases {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := stockedApp(e, new(counter).handle)
				n, err := a.cache.MarkStale(t.Context(), tc.selector)
				require.NoError(t, err)
				assert.Equal(t, len(tc.picks), n)
				assert.Equal(t, tc.picks, listedPaths(a, core.Where(func(e core.Entry) bool { return !e.Fresh })))
				assert.Equal(t, stockedPaths, listedPaths(a, core.All()))
			})
		})
	}
}

func TestBadSelectorsAreErrorsAndDeleteNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := stockedApp(e, new(counter).handle)
		for i, selector := range []core.Selector{nil, core.Prefix(""), core.Prefix("users"), core.Where(nil), core.URL("/users/1"), core.Target{}} {
			_, err := a.cache.List(t.Context(), selector)
			assert.Error(t, err, i)
			_, err = a.cache.Delete(t.Context(), selector)
			assert.Error(t, err, i)
			_, err = a.cache.MarkStale(t.Context(), selector)
			assert.Error(t, err, i)
		}
		assert.Equal(t, stockedPaths, listedPaths(a, core.All()))
	})
}

func TestTargetPicksAllVariantsOfOneCallersEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			c.w.Header().Set("Vary", "Accept-Language")
			c.text(http.StatusOK, "body")
		})
		headers := []string{"Accept-Language: de", "Accept-Language: fr", "Authorization: ann"}
		for _, header := range headers {
			a.fetch("/a", header)
		}

		n, err := a.cache.MarkStale(t.Context(), entryAt("/a"))
		require.NoError(t, err)
		assert.Equal(t, 2, n)
		n, err = a.cache.Delete(t.Context(), entryAt("/a"))
		require.NoError(t, err)
		assert.Equal(t, 2, n)
		for i, header := range headers {
			assert.Equal(t, i == 2, a.fetch("/a", header).hit(), header)
		}
	})
}

func TestDeleteAndMarkStaleStopAFillThatBeganBeforeThem(t *testing.T) {
	for name, selector := range map[string]core.Selector{
		"All": core.All(), "URL": entryAt("/users/1"), "Named": core.Named("user"), "Prefix": core.Prefix("/users"),
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				user := newHeldValue("")
				a := e.app(core.Config{})
				a.get("/users/{id}", user.handle, core.Tags("user"))

				finish := user.slowFetch(a, "/users/1")
				_, err := a.cache.MarkStale(t.Context(), selector)
				require.NoError(t, err)
				assert.Equal(t, "invalidated", finish().detail())

				finish = user.slowFetch(a, "/users/1")
				user.set("new")
				n, err := a.cache.Delete(t.Context(), selector)
				require.NoError(t, err)
				assert.Zero(t, n)
				assert.Equal(t, "new", a.fetch("/users/1").body, "it does not join the older flight")
				finish()
				assert.Equal(t, "new", a.fetch("/users/1").body)
			})
		})
	}
}

func TestMarkStaleServesTheOldCopyWhileOneRefreshRuns(t *testing.T) {
	for name, ttl := range map[string]time.Duration{"an hour": time.Hour, "Forever": core.Forever} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var runs counter
				a := e.app(core.Config{})
				a.get("/hot", func(c *call) {
					time.Sleep(time.Second)
					runs.handle(c)
				}, core.TTL(ttl))
				a.fetch("/hot")
				time.Sleep(time.Minute)

				_, err := a.cache.MarkStale(t.Context(), core.All())
				require.NoError(t, err)
				marked := time.Now()
				for range 5 {
					got := a.fetch("/hot")
					assert.Equal(t, "1", got.body)
					assert.Equal(t, "stale", got.detail())
					assert.Equal(t, "no-cache", got.header.Get("Cache-Control"))
				}
				assert.Zero(t, time.Since(marked), "nobody waited")

				time.Sleep(30 * time.Minute)
				got := a.fetch("/hot")
				assert.Equal(t, "2", got.body)
				assert.Equal(t, "hit", got.cacheStatus(), "the new entry has the route's whole TTL")
			})
		})
	}
}

func TestEntryMarkedStaleStillObeysWrites(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := stockedApp(e, new(counter).handle)
		_, err := a.cache.MarkStale(t.Context(), core.All())
		require.NoError(t, err)
		require.NoError(t, a.cache.Invalidate(t.Context(), "orgs:1"))
		assert.Equal(t, "fwd=uri-miss; stored", a.fetch("/orgs/1").cacheStatus())
	})
}

func TestPurgeFreesOnlyWhatHasExpired(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Defaults: []core.Option{core.TTL(100 * time.Millisecond)}})
		a.get("/short/{id}", new(counter).handle)
		a.get("/stale", new(counter).handle, core.StaleIfError(time.Hour))
		for _, path := range []string{"/short/1", "/short/2", "/stale"} {
			a.fetch(path)
		}
		time.Sleep(100 * time.Millisecond)

		for _, want := range []int{2, 0} {
			n, err := a.cache.Purge(t.Context())
			require.NoError(t, err)
			assert.Equal(t, want, n)
		}
		assert.EqualValues(t, 1, a.cache.Stats().Total.Entries)
		assert.Equal(t, []string{"/stale"}, listedPaths(a, core.All()))
	}, memoryOnly)
}

func TestExpiredEntriesAreFreedUnasked(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.StaleWhileRevalidate(time.Minute))
		a.fetch("/a")

		time.Sleep(2*time.Minute - time.Second)
		assert.Positive(t, a.cache.Stats().Total.Bytes)
		time.Sleep(2 * time.Second)
		synctest.Wait()
		total := a.cache.Stats().Total
		assert.Zero(t, total.Entries)
		assert.Zero(t, total.Bytes)
	}, memoryOnly)
}

func TestFillForASlowClientCanStillBeStopped(t *testing.T) {
	for name, stop := range map[string]func(*app){
		"Delete": func(a *app) {
			_, err := a.cache.Delete(a.t.Context(), core.Prefix("/a"))
			require.NoError(a.t, err)
		},
		"MarkStale": func(a *app) {
			_, err := a.cache.MarkStale(a.t.Context(), core.All())
			require.NoError(a.t, err)
		},
		"CancelAll": func(a *app) { assert.Equal(a.t, 1, a.cache.CancelAll()) },
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a, n := e.app(core.Config{}), new(counter)
				a.get("/a", func(c *call) {
					n.handle(c)
					_ = http.NewResponseController(c.w).Flush()
				})
				slow, err := a.started().dial(t.Context())
				require.NoError(t, err)
				defer slow.Close()
				require.NoError(t, a.request(http.MethodGet, "/a", "").Write(slow))
				time.Sleep(time.Second)

				stop(a)
				go func() { _, _ = io.Copy(io.Discard, slow) }()
				synctest.Wait()
				assert.Equal(t, "2", a.fetch("/a").body)
			})
		})
	}
}

func TestTargetReachesTheEntriesOfEveryForwardedHost(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		hosts := []string{"X-Forwarded-Host: one.test", "X-Forwarded-Host: two.test"}
		for _, host := range hosts {
			a.fetch("/a", host)
		}

		_, err := a.cache.Delete(t.Context(), entryAt("/a"))
		require.NoError(t, err)
		assert.Equal(t, "3", a.fetch("/a", hosts[1]).body)
		assert.Equal(t, "4", a.fetch("/a", hosts[0]).body)
	})
}
