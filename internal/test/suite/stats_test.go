package suite

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/store"
)

// withoutMemory leaves out the figures that depend on what a store keeps in this process.
func withoutMemory(c core.Counts) core.Counts {
	c.Entries, c.Bytes = 0, 0
	return c
}

func TestStatsCountEachReadOnce(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var broken atomic.Bool
		h := failingWhen(&broken, answering(http.StatusBadGateway))
		a := e.app(core.Config{})
		a.get("/users/{id}", func(c *call) {
			time.Sleep(time.Second)
			h(c)
		}, core.StaleWhileRevalidate(time.Hour), core.SkipIf(carriesHeader("X-Skip")))
		a.get("/teams", h, core.StaleIfError(time.Hour))
		assert.Empty(t, a.cache.Stats().Routes)

		for _, r := range boardInTurn(a, "/users/1", "/users/1", "/users/1", "/users/2", "/teams") {
			<-r.reply
		}
		for range 4 {
			a.fetch("/users/1")
		}
		a.fetch("/users/1", "X-Skip: 1")
		time.Sleep(time.Minute)
		a.fetch("/users/1")
		time.Sleep(2 * time.Second)
		broken.Store(true)
		a.fetch("/users/2")
		a.fetch("/users/3")
		a.fetch("/teams")
		synctest.Wait()

		stats := a.cache.Stats()
		want := core.Counts{
			Hits: 4, StaleHits: 2, Misses: 2, Collapsed: 2, Bypasses: map[string]int64{"skipped": 1, "status": 1},
			Refreshes: 2, RefreshFailures: 1,
		}
		assert.Equal(t, want, withoutMemory(stats.Routes[a.template("/users/{id}")]))
		assert.Equal(t, core.Counts{Misses: 1, StaleHits: 1, Bypasses: map[string]int64{}}, withoutMemory(stats.Routes["/teams"]))
		want.Misses, want.StaleHits = 3, 3
		assert.Equal(t, want, withoutMemory(stats.Total))
	})
}

func TestStatsAreByTemplateNeverByURL(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		a.handle(http.MethodGet, "/all/{id}", new(counter).handle)
		a.handle(http.MethodGet, "/nested/{id}", new(counter).handle, a.route(), a.route())
		for i := range 10 {
			for _, prefix := range []string{"/all/", "/all/", "/nested/", "/nested/", "/unknown/"} {
				a.fetch(prefix + strconv.Itoa(i))
			}
			a.do(http.MethodPost, "/unknown/"+strconv.Itoa(i))
		}

		stats := a.cache.Stats()
		templates := []string{a.template("/all/{id}"), a.template("/nested/{id}")}
		assert.Subset(t, append(templates, ""), slices.Collect(maps.Keys(stats.Routes)))
		for _, template := range templates {
			assert.Equal(t, core.Counts{Hits: 10, Misses: 10, Bypasses: map[string]int64{}}, withoutMemory(stats.Routes[template]), template)
		}
	})
}

func TestStatsCountAnInvalidationOnceUnderItsCause(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodPut, "/things/{status}", statusFromPath())
		for _, status := range []string{"200", "201", "422"} {
			a.do(http.MethodPut, "/things/"+status)
		}
		require.NoError(t, a.cache.Invalidate(t.Context(), "a", "b"))
		synctest.Wait()

		stats := a.cache.Stats()
		assert.EqualValues(t, 2, stats.Routes[a.template("/things/{status}")].Invalidations)
		assert.EqualValues(t, 1, stats.Routes[""].Invalidations)
		assert.EqualValues(t, 3, stats.Total.Invalidations)
	})
}

func TestStatsFollowEntriesBytesAndEvictions(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		const size = 10_000
		a := e.app(core.Config{MaxEntries: 3})
		a.get("/{id}", newHeldValue(strings.Repeat("x", size)).handle, core.Compress())
		counts := func() core.Counts { return a.cache.Stats().Routes[a.template("/{id}")] }
		for i := range 5 {
			a.fetch("/" + strconv.Itoa(i))
		}
		before := counts()
		assert.EqualValues(t, 3, before.Entries)
		assert.EqualValues(t, 2, before.Evictions)
		assert.InDelta(t, 3.5*size, before.Bytes, 0.5*size)

		require.NoError(t, a.cache.Set(t.Context(), entryAt("/4"), textEntry("small")))
		a.fetch("/4")
		a.fetch("/3", "Accept-Encoding: gzip")
		assert.EqualValues(t, 3, counts().Entries, "an entry from Set joins its route")

		require.NoError(t, a.cache.Clear(t.Context()))
		total := a.cache.Stats().Total
		assert.Zero(t, total.Entries)
		assert.Zero(t, total.Bytes)
		assert.EqualValues(t, 2, total.Evictions)
	}, memoryOnly)
}

// unreachableStore fails every call that a request makes.
type unreachableStore struct{ store.Conn }

var errStoreUnreachable = errors.New("unreachable")

func (s unreachableStore) Open(store.Config) (store.Conn, error) { return s, nil }
func (unreachableStore) Close() error                            { return nil }

func (unreachableStore) Get(context.Context, []byte, time.Time) (*store.Record, store.Stamp, error) {
	return nil, store.Stamp{}, errStoreUnreachable
}

func (unreachableStore) Marks(context.Context, []string) (store.Marks, error) {
	return store.Marks{}, errStoreUnreachable
}

func (unreachableStore) Invalidate(context.Context, []string) (store.Marks, error) {
	return store.Marks{}, errStoreUnreachable
}

func TestStatsCountStoreErrors(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Store: unreachableStore{}})
		a.get("/a", new(counter).handle)

		assert.Equal(t, "1", a.fetch("/a").body)
		assert.ErrorIs(t, a.cache.Invalidate(t.Context(), "tag"), errStoreUnreachable)
		stats := a.cache.Stats()
		assert.Equal(t, core.Counts{StoreErrors: 1, Bypasses: map[string]int64{"store-error": 1}}, stats.Routes["/a"])
		assert.EqualValues(t, 2, stats.Total.StoreErrors)
	}, memoryOnly)
}
