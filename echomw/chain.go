package echomw

import (
	"net/http"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/internal/echocommon"
	"github.com/routecache/routecache/internal/seam"
)

// Rest compares what comes next with the route's handler, which Echo tells only by its name.
func (x *exchange) Rest() seam.Rest {
	next := runtime.FuncForPC(reflect.ValueOf(x.next).Pointer()).Name()
	router, ok := x.c.Echo().Routers()[x.request.Host]
	if !ok {
		router = x.c.Echo().Router()
	}
	for _, route := range router.Routes() {
		if route.Method == x.request.Method && route.Path == x.route && route.Name == next {
			return seam.HandlerOnly
		}
	}
	return seam.Opaque
}

// calledByEcho reports whether the middleware that calls it is being put in a chain by the router.
func calledByEcho() bool {
	const skip = 2 // this function and the middleware
	return strings.HasPrefix(echocommon.Caller(skip), "github.com/labstack/echo/v4.")
}

// errorHandlers remembers the routers whose error handler reports to the cache.
//
// Recover passes a panic to Context.Error and returns nil, and the error handler ignores a response that
// has begun. Nothing else tells half a body from a whole one.
type errorHandlers struct {
	last    atomic.Pointer[echo.Echo]
	mu      sync.Mutex
	wrapped map[*echo.Echo]bool
}

func (h *errorHandlers) wrap(e *echo.Echo) {
	if h.last.Load() == e {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if own := e.HTTPErrorHandler; !h.wrapped[e] && own != nil {
		e.HTTPErrorHandler = func(err error, c echo.Context) {
			reportLate(c.Response())
			own(err, c)
		}
	}
	if h.wrapped == nil {
		h.wrapped = map[*echo.Echo]bool{}
	}
	h.wrapped[e] = true
	h.last.Store(e)
}

// reportLate tells the fill that is recording a response, if there is one, of an error after its status.
func reportLate(response *echo.Response) {
	if !response.Committed || response.Status >= http.StatusBadRequest {
		return
	}
	for w := range outward(response) {
		if front, ok := w.(*writer); ok && !front.Observes() {
			front.Writer.WriteHeader(response.Status) // compression middleware may still be holding it
			front.Writer.WriteHeader(http.StatusInternalServerError)
			return
		}
	}
}
