package redisstore_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/redistest"
)

// deploy starts an instance whose only route is /page, which names its release and its caller. With
// cacheAll, the route's annotation stands inside that of CacheAll.
func deploy(t *testing.T, server *redistest.Server, release string, cacheAll bool, options ...core.Option) *instance {
	in := (&database{cacheAll: cacheAll}).start(t, connect(t, server.Addr), patient)
	mux := http.NewServeMux()
	mux.Handle("GET /page", in.Route(options...)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, "%s for %q", release, r.Header.Get("Authorization"))
	})))
	in.handler = in.Handler(mux)
	return in
}

// page returns the body of /page for a caller, and whether it was a hit.
func (in *instance) page(caller string) (body string, hit bool) {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/page", nil)
	if caller != "" {
		r.Header.Set("Authorization", caller)
	}
	in.handler.ServeHTTP(w, r)
	return w.Body.String(), strings.HasPrefix(w.Header().Get("Cache-Status"), "routecache; hit")
}

// assertPage checks that a caller gets a body, and then gets it from the cache.
func (in *instance) assertPage(caller, want string) {
	in.t.Helper()
	body, _ := in.page(caller)
	assert.Equal(in.t, want, body)
	body, hit := in.page(caller)
	assert.Equal(in.t, want, body)
	assert.True(in.t, hit, want)
}

func TestReleaseThatDropsSharedServesNobodyAnothersPage(t *testing.T) {
	server := redistest.Start(t)
	old, next := deploy(t, server, "old", false, core.Shared()), deploy(t, server, "next", false)
	old.assertPage("ann", `old for "ann"`)
	next.assertPage("", `next for ""`)
	next.assertPage("bob", `next for "bob"`)

	for range 5 { // side by side, neither displaces the other's entry
		for in, want := range map[*instance]string{old: `old for "ann"`, next: `next for ""`} {
			body, hit := in.page("")
			assert.Equal(t, want, body)
			assert.True(t, hit)
		}
	}
	require.NoError(t, old.Invalidate(t.Context(), "/page"))
	_, hit := next.page("")
	assert.False(t, hit)
}

func TestReleaseThatLowersATTLHoldsToIt(t *testing.T) {
	const lowered = 50 * time.Millisecond
	server := redistest.Start(t)
	deploy(t, server, "old", false, core.TTL(time.Hour)).assertPage("", `old for ""`)
	time.Sleep(lowered)
	body, _ := deploy(t, server, "next", false, core.TTL(lowered)).page("")
	assert.Equal(t, `next for ""`, body)
}

func TestReleaseThatDropsCacheAllStillCaches(t *testing.T) {
	server := redistest.Start(t)
	old, next := deploy(t, server, "old", true), deploy(t, server, "next", false)
	for range 3 {
		old.assertPage("", `old for ""`)
		next.assertPage("", `next for ""`)
	}
}

func TestVersionsKeepEntriesApartAndShareInvalidations(t *testing.T) {
	item := core.URL("http://example.com/items/1")
	deleting := func(selector core.Selector) func(*instance) error {
		return func(in *instance) error {
			_, err := in.Delete(in.t.Context(), selector)
			return err
		}
	}
	for name, end := range map[string]func(*instance) error{
		"a write":          func(in *instance) error { in.write(1); return nil },
		"Invalidate":       func(in *instance) error { return in.Invalidate(in.t.Context(), "item:1") },
		"Delete by URL":    deleting(item),
		"Delete by prefix": deleting(core.Prefix("/items/")),
		"Delete by test":   deleting(core.Where(func(core.Entry) bool { return true })),
	} {
		t.Run(name, func(t *testing.T) {
			server, db := redistest.Start(t), new(database)
			var releases []*instance
			for _, db.release = range []string{"", "a", "b"} {
				releases = append(releases, db.start(t, connect(t, server.Addr), patient))
			}
			for _, ender := range releases {
				first := db.versions[1].Load()
				for _, in := range releases {
					db.versions[1].Add(1) // so that each release has an entry of its own making
					require.Equal(t, answer{db.versions[1].Load(), "fwd=uri-miss; stored"}, in.read(1))
				}
				for i, in := range releases {
					assert.Equal(t, answer{first + int64(i) + 1, "hit"}, in.read(1))
				}
				require.NoError(t, end(ender))
				time.Sleep(wellBefore)
			}
		})
	}
}

func TestInvalidateAgainReachesOtherInstances(t *testing.T) {
	// The write is accepted, and the database shows it only after another instance has read it.
	start := func(t *testing.T, after time.Duration) (writer, reader *instance) {
		db, writer, reader := pair(t, core.TTL(time.Hour))
		accept := writer.Handler(writer.Route(core.InvalidateAgain(after))(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusAccepted)
		})))
		accept.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPut, "/items/1", nil))
		require.Zero(t, reader.awaitHit(1).version)
		db.versions[1].Store(1)
		return writer, reader
	}
	t.Run("when it is due", func(t *testing.T) {
		_, reader := start(t, time.Second)
		redistest.Await(t, "the write is seen", func() bool { return reader.read(1).version == 1 })
	})
	t.Run("at Close", func(t *testing.T) {
		writer, reader := start(t, time.Hour)
		assert.Zero(t, reader.read(1).version)
		require.NoError(t, writer.Close())
		assert.EqualValues(t, 1, reader.read(1).version)
	})
}

func TestPostThatMatchesNoRouteMakesNoCall(t *testing.T) {
	_, a, _ := pair(t)
	for _, path := range []string{"/wp-login.php", "/items/1"} { // a 404 and a 405
		w := httptest.NewRecorder()
		a.handler.ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, nil))
		require.GreaterOrEqual(t, w.Code, http.StatusNotFound)
	}
	assert.Zero(t, a.calls.all.Load())
	a.write(1)
	assert.EqualValues(t, 2, a.calls.all.Load())
}
