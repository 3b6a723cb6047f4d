package suite

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

var itemsResource = map[string]core.Resource{"items": {Paths: []string{"/items"}}}

func TestWriteThatIsSentElsewhereDropsNoResource(t *testing.T) {
	for status, drops := range map[int]bool{http.StatusTemporaryRedirect: false, http.StatusPermanentRedirect: false, http.StatusSeeOther: true, http.StatusFound: true} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				a := e.app(core.Config{Resources: itemsResource})
				a.get("/items/{id}", new(counter).handle)
				a.handle(http.MethodPost, "/items/{id}", func(c *call) { http.Redirect(c.w, c.r, "/elsewhere", status) })
				a.warmAll("/items/2")
				a.do(http.MethodPost, "/items/1")
				assert.Equal(t, !drops, a.fetch("/items/2").hit())
			})
		})
	}
}

func TestServeMuxCleaningAPathDropsNoResource(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: itemsResource})
		a.get("/items/{id}", new(counter).handle)
		a.handle(http.MethodPost, "/items/{id}", answering(http.StatusNoContent), needsGoodKey)
		a.warmAll("/items/2")
		require.Equal(t, http.StatusTemporaryRedirect, a.do(http.MethodPost, "/items//1").status)
		assert.True(t, a.fetch("/items/2").hit())
	}, only(onNetHTTP))
}

var malformedGroups = []string{`"posts", "post:café"`, `posts`, `"posts",`, `"posts" "other"`}

func TestEntryWithMalformedGroupsDoesNotOutliveThem(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		for i, groups := range malformedGroups {
			path := fmt.Sprint("/", i)
			a.get(path, plainOK("page", "Cache-Groups: "+groups))
			a.fetch(path)
			require.NoError(t, a.cache.Invalidate(t.Context(), "posts"))
			assert.False(t, a.fetch(path).hit(), groups)
		}
	})
}

func TestWriteWithMalformedGroupsStillDropsThem(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/posts", plainOK("page"), core.Tags("posts"))
		a.handle(http.MethodPost, "/publish", func(c *call) {
			plainOK("done", "Cache-Group-Invalidation: "+c.r.Header.Get("X-Groups"))(c)
		})
		for _, groups := range malformedGroups {
			a.warmAll("/posts")
			a.do(http.MethodPost, "/publish", "X-Groups: "+groups)
			assert.False(t, a.fetch("/posts").hit(), groups)
		}
	})
}

// asHTTP3 gives a request the shape that quic-go's server does: a body of unknown length, if only an empty one.
var asHTTP3 = middleware(func(c *call, next func()) {
	body, _ := io.ReadAll(c.r.Body)
	r := c.r.Clone(c.r.Context())
	r.Header.Del("Content-Length")
	r.Proto, r.ProtoMajor, r.ProtoMinor = "HTTP/3.0", 3, 0
	r.ContentLength, r.Body = -1, io.NopCloser(strings.NewReader(string(body)))
	c.setRequest(r)
	next()
})

func TestGetOfUnknownLength(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			body, _ := io.ReadAll(c.r.Body)
			c.text(http.StatusOK, "got %s", body)
		})
		a.serveWithin(asHTTP3)
		a.warmAll("/a")
		for _, body := range []string{"one", "two", ""} {
			assert.Equal(t, "got "+body, a.send(a.request(http.MethodGet, "/a", body)).body)
		}
	})
}

func TestRedirectedRequestsDoNotEachBecomeARoute(t *testing.T) {
	for _, method := range []string{http.MethodConnect, http.MethodGet, http.MethodPost} {
		t.Run(method, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				cfg := quiet()
				cfg.CacheAll = true
				a := e.app(cfg)
				a.mux.Handle("/trees/{id}/", http.NotFoundHandler())
				router := a.handler()
				for i := range 5000 {
					require.Equal(t, http.StatusTemporaryRedirect, callDirectly(router, httptest.NewRequest(method, fmt.Sprint("/trees/", i), nil)).status)
				}
				assert.LessOrEqual(t, len(a.cache.Stats().Routes), 2000)
			}, only(onNetHTTP), memoryOnly)
		})
	}
}
