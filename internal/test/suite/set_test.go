package suite

import (
	"context"
	"io"
	"net/http"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestSetFromAReadLosesToAWriteThatBeganLater(t *testing.T) {
	for name, layers := range map[string]func(*app) []layer{
		"cached":        func(a *app) []layer { return []layer{a.route()} },
		"NoCache":       func(a *app) []layer { return []layer{a.route(core.NoCache())} },
		"no annotation": func(*app) []layer { return nil },
	} {
		for client, leaves := range map[string]bool{"waits": false, "has left": true} {
			t.Run(name+", the client "+client, func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					a, written := e.app(core.Config{}), make(chan struct{})
					a.handle(http.MethodGet, "/items", func(c *call) {
						<-written
						assert.NoError(t, a.cache.Set(context.WithoutCancel(c.ctx), entryAt("/items/1"), textEntry("old")))
						assert.NoError(t, a.cache.Set(context.WithoutCancel(c.ctx), entryAt("/items/2"), textEntry("warmed")))
						c.text(http.StatusOK, "list")
					}, layers(a)...)
					a.get("/items/{id}", plainOK("new"))
					a.handle(http.MethodPut, "/items/{id}", answering(http.StatusNoContent))

					if list := a.boarded("/items"); leaves {
						list.leave()
						synctest.Wait()
					}
					a.do(http.MethodPut, "/items/1")
					close(written)
					synctest.Wait()
					assert.Equal(t, "new", a.fetch("/items/1").body)
					assert.Equal(t, "warmed", a.fetch("/items/2").body)
				})
			})
		}
	}
}

// Only the first request of a route that never meets an annotation has its arrival in its context.
func TestSetAfterAnUnannotatedReadHasEndedLosesToAWrite(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, later := e.app(core.Config{}), make(chan context.Context, 2)
		a.handle(http.MethodGet, "/items", func(c *call) {
			later <- context.WithoutCancel(c.r.Context())
			c.text(http.StatusOK, "list")
		})
		a.get("/items/{id}", plainOK("new"))
		a.handle(http.MethodPut, "/items/{id}", answering(http.StatusNoContent))
		a.fetch("/items")
		<-later
		a.fetch("/items")
		a.fetch("/items")
		a.do(http.MethodPut, "/items/1")
		synctest.Wait()

		var ctx context.Context
		for range 2 {
			ctx = <-later
			assert.NoError(t, a.cache.Set(ctx, entryAt("/items/1"), textEntry("old")))
			assert.Equal(t, "new", a.fetch("/items/1").body)
		}
		assert.NoError(t, a.cache.Set(ctx, entryAt("/items/2"), textEntry("warmed")))
		assert.Equal(t, "warmed", a.fetch("/items/2").body)
	})
}

func TestSetLosesToAWriteThatCameBeforeItsRequestReachedRoute(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		p := newProfileApp(e)
		p.get("/users/1", showUser)
		p.get("/me", func(c *call) {
			assert.NoError(t, p.cache.Set(c.ctx, entryAt("/users/1"), textEntry(c.value("user"))))
			showUser(c)
		})
		p.replyNow(p.overtake(putMe))
		assert.Equal(t, "new", p.fetch("/users/1").body)
	})
}

func TestWriteThroughReplacesOnlyTheEntryOfItsOwnURL(t *testing.T) {
	for form, target := range map[string]func(*http.Request) core.Target{
		"Request": func(r *http.Request) core.Target { return core.Request(r) },
		"URL":     func(r *http.Request) core.Target { return core.URL(r.URL.RequestURI()) },
	} {
		t.Run(form, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.get("/topics/{name}", plainOK("from the handler"))
				a.handle(http.MethodPut, "/topics/{name}", func(c *call) {
					body, _ := io.ReadAll(c.r.Body)
					assert.NoError(t, a.cache.Set(c.ctx, target(c.r), textEntry(string(body))))
					c.w.WriteHeader(http.StatusNoContent)
				})
				root := http.NewServeMux()
				root.Handle("/", a.handler())
				root.Handle("/v2/", http.StripPrefix("/v2", a.handler()))
				a.serveInstead(root)

				written := []string{"/topics/C%23", "/topics/C%3Fa"}
				if form == "Request" {
					written = append(written, "/v2/topics/C")
				}
				for _, path := range written {
					a.send(a.request(http.MethodPut, path, "set at "+path))
					assert.Equal(t, "set at "+path, a.fetch(path).body)
					assert.Equal(t, "from the handler", a.fetch("/topics/C").body, path)
				}
			})
		})
	}
}
