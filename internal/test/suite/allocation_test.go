// Under the race detector, sync.Pool drops items on purpose.

//go:build !race

package suite

import (
	"context"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"weak"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// reusedWriter is a client that allocates nothing.
type reusedWriter http.Header

func (w reusedWriter) Header() http.Header       { return http.Header(w) }
func (reusedWriter) WriteHeader(int)             {}
func (reusedWriter) Write(p []byte) (int, error) { return len(p), nil }

func allocationsOf(router http.Handler, r *http.Request) (count int, last http.Header) {
	w := reusedWriter{}
	serve := func() {
		clear(w)
		router.ServeHTTP(w, r)
	}
	serve()
	return int(testing.AllocsPerRun(200, serve)), w.Header()
}

// frameworkAllocations is what a request costs with middleware that only passes it on.
func (e env) frameworkAllocations(layers int) int {
	if e.framework == onEcho {
		return layers // Echo builds its chain for each request
	}
	return 0
}

func TestHitsAllocateNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		for _, size := range []int{1 << 10, 64 << 10} {
			for _, header := range []http.Header{
				{}, {"Accept": {"*/*"}, "Accept-Encoding": {"gzip"}}, {"Authorization": {"Bearer ann"}, "Cookie": {"id=1"}},
			} {
				a := e.app(quiet())
				a.get("/a", plainOK(strings.Repeat("a", size)), core.Compress())
				router := a.handler()
				for _, target := range []string{"/a?b=2&a=1", "/a?a=1&b=%32"} {
					r := httptest.NewRequest(http.MethodGet, target, nil)
					r.Header = header
					count, got := allocationsOf(router, r)
					require.Equal(t, "routecache; hit", got.Get("Cache-Status"))
					assert.Equal(t, e.frameworkAllocations(2), count, "%d bytes, %v, %s", size, header, target)
				}
			}
		}
	}, memoryOnly)
}

func TestLaterHitsDoNotKeepAMissAlive(t *testing.T) {
	type key struct{}
	each(t, func(t *testing.T, e env) {
		a := e.app(quiet())
		a.get("/a", plainOK("a", "Content-Type: text/plain"))
		router := a.handler()
		serve := func(value *[1 << 10]byte) weak.Pointer[[1 << 10]byte] {
			router.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(context.WithValue(t.Context(), key{}, value), http.MethodGet, "/a", nil))
			return weak.Make(value)
		}
		missed := serve(new([1 << 10]byte))
		for range 5 {
			serve(nil)
			runtime.GC()
		}
		assert.Nil(t, missed.Value())
	}, memoryOnly)
}

func TestUnannotatedReadAllocatesNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(quiet())
		switch e.framework { // the harness's own handlers allocate
		case onGin:
			a.gin.GET("/a", func(*gin.Context) {})
		case onEcho:
			a.echo.GET("/a", func(echo.Context) error { return nil })
		case onEcho5:
			a.echo5.GET("/a", func(*echo5.Context) error { return nil })
		case onNetHTTP:
			a.mux.HandleFunc("GET /a", func(http.ResponseWriter, *http.Request) {})
		}
		count, _ := allocationsOf(a.handler(), httptest.NewRequest(http.MethodGet, "/a", nil))
		assert.Equal(t, e.frameworkAllocations(1), count)
	}, memoryOnly)
}
