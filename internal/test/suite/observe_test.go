package suite

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/eventstream"
	"github.com/routecache/routecache/core/inspector"
	"github.com/routecache/routecache/internal/test/redistest"
)

// mountObserver adds a plain handler for GET and POST, as gin.WrapH and echo.WrapHandler would.
func mountObserver(a *app, path string, h http.Handler) {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		a.handle(method, path, func(c *call) { h.ServeHTTP(c.w, c.r) })
	}
}

func TestInspectorMountsAnywhere(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		for _, cacheAll := range []bool{false, true} {
			// With these defaults, all of the inspector's requests to one path have one key.
			a := e.app(core.Config{CacheAll: cacheAll, Defaults: []core.Option{core.Shared(), core.OnlyQuery("page")}})
			h, err := inspector.New(a.cache, inspector.Config{Authorize: func(r *http.Request) bool {
				return r.Header.Get("Authorization") == "admin"
			}})
			require.NoError(t, err)
			a.get("/users", new(counter).handle)
			mountObserver(a, "/exact", h)
			mountObserver(a, "/deep/{tenant}/cache/{rest...}", h)
			mountObserver(a, "/stripped/{rest...}", http.StripPrefix("/stripped", h))
			mountObserver(a, "/slash/{rest...}", http.StripPrefix("/slash/", h))
			mountObserver(a, "/bare", http.StripPrefix("/bare", h))

			const admin = "Authorization: admin"
			for _, path := range []string{"/exact", "/deep/7/cache/", "/deep/7/cache/index.html", "/stripped/", "/slash/", "/bare"} {
				a.fetch("/users")
				assert.Contains(t, a.fetch(path, admin).body, "<title>routecache inspector</title>", path)
				assert.Equal(t, http.StatusForbidden, a.fetch(path).status, path)
				overview := a.fetch(path+"?inspect=overview", admin)
				assert.Contains(t, overview.body, `"route":"/users"`, path)
				assert.NotContains(t, overview.body, `"flights"`, "its own request is no news")
				assert.Equal(t, "no-store", overview.header.Get("Cache-Control"), path)

				assert.Contains(t, a.fetch(path+"?inspect=entries", admin).body, `"total":1,`, path)
				done := a.send(a.request(http.MethodPost, path+"?inspect=invalidate", "name=/users",
					admin, "Content-Type: application/x-www-form-urlencoded", "Origin: "+origin))
				assert.Equal(t, http.StatusNoContent, done.status, path)
				assert.Contains(t, a.fetch(path+"?inspect=entries", admin).body, `"total":0,`, path)
			}
		}
	})
}

// changeStreamApp has the resource "products", and its changes at /changes.
func changeStreamApp(e env, cacheAll bool) *app {
	a := e.app(core.Config{CacheAll: cacheAll, Resources: map[string]core.Resource{"products": {Paths: []string{"/products"}}}})
	h, err := eventstream.New(a.cache, eventstream.Config{Resources: []string{"products"}})
	require.NoError(e.t, err)
	mountObserver(a, "/changes", h)
	return a
}

// followChanges opens the stream, and calls changed with the data of each event.
func followChanges(a *app, client *http.Client, changed func(data string)) {
	stream, err := client.Do(a.request(http.MethodGet, "/changes", ""))
	require.NoError(a.t, err)
	require.Equal(a.t, "text/event-stream", stream.Header.Get("Content-Type"))
	var reading sync.WaitGroup
	a.t.Cleanup(reading.Wait) // the request ends with the test's context
	reading.Go(func() {
		defer stream.Body.Close()
		for lines := bufio.NewScanner(stream.Body); lines.Scan(); {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				changed(data)
			}
		}
	})
}

func TestChangeStreamReachesEveryPage(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		for _, cacheAll := range []bool{false, true} {
			a, events := changeStreamApp(e, cacheAll), make(chan string, 8)
			a.handle(http.MethodPatch, "/products/{id}", answering(http.StatusNoContent))
			for range 2 {
				followChanges(a, a.started().client, func(data string) { events <- data })
			}
			a.do(http.MethodPatch, "/products/1")
			for range 2 {
				select {
				case data := <-events:
					assert.JSONEq(t, `{"resources":["products"]}`, data)
				case <-time.After(redistest.Patience):
					require.FailNow(t, "no event came")
				}
			}
		}
	})
}

// The transaction commits a second after the handler has answered, or has called Invalidate.
func TestPageThatRefetchesOnAChangeGetsTheNewData(t *testing.T) {
	for _, path := range []string{"/products", "/import"} {
		t.Run(path[1:], func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var version atomic.Int64
				a := changeStreamApp(e, false)
				a.get("/products", func(c *call) { c.text(http.StatusOK, "version %d", version.Load()) })
				transaction := middleware(func(_ *call, next func()) {
					next()
					time.Sleep(time.Second)
					version.Add(1)
				})
				a.handle(http.MethodPost, "/products", answering(http.StatusNoContent), transaction)
				a.handle(http.MethodPost, "/import", func(c *call) {
					assert.NoError(t, a.cache.Invalidate(c.ctx, "products"))
					c.w.WriteHeader(http.StatusNoContent)
				}, transaction)

				var shown atomic.Value
				refetch := func(string) { shown.Store(a.started().try(a.request(http.MethodGet, "/products", "")).body) }
				followChanges(a, a.started().client, refetch)
				refetch("")
				a.do(http.MethodPost, path)
				time.Sleep(2 * time.Second)
				assert.Equal(t, "version 1", shown.Load())
			}, memoryOnly)
		})
	}
}

func TestChangeStreamOutlivesServerTimeouts(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		for _, setting := range []struct{ http2, cacheAll bool }{{false, false}, {false, true}, {true, false}, {true, true}} {
			a := changeStreamApp(e, setting.cacheAll)
			var protocols http.Protocols
			protocols.SetHTTP1(!setting.http2)
			protocols.SetUnencryptedHTTP2(setting.http2)
			listener, dial := e.listen()
			srv := &http.Server{Handler: a.handler(), Protocols: &protocols, ReadTimeout: time.Second, WriteTimeout: time.Second}
			go func() { _ = srv.Serve(listener) }()
			t.Cleanup(func() { _ = srv.Close() })
			client := &http.Client{Transport: &http.Transport{
				Protocols: &protocols, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
			}}

			var events atomic.Int64
			followChanges(a, client, func(string) { events.Add(1) })
			time.Sleep(10 * time.Minute)
			require.NoError(t, a.cache.Invalidate(t.Context(), "products"))
			synctest.Wait()
			assert.EqualValues(t, 1, events.Load(), "%+v", setting)
		}
	}, memoryOnly)
}
