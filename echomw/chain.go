package echomw

import (
	"net/http"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"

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

// errorHandler is an application's own, behind a report to the cache.
//
// Recover passes a panic to Context.Error and returns nil, and the error handler ignores a response that
// has begun. Nothing else tells half a body from a whole one. A Context of the cache's own would, but
// Router.Find and an application's type assertions would panic on it.
type errorHandler echo.HTTPErrorHandler

func (own errorHandler) report(err error, c echo.Context) {
	reportLate(c.Response())
	own(err, c)
}

// wrapping is one lock for all caches, since they may share a router.
var wrapping sync.Mutex

// wrapErrorHandler makes a router's error handler report to the cache, unless it does.
func wrapErrorHandler(e *echo.Echo) {
	wrapping.Lock()
	defer wrapping.Unlock()
	own := e.HTTPErrorHandler
	wrapped := errorHandler(own).report
	if own != nil && reflect.ValueOf(own).Pointer() != reflect.ValueOf(wrapped).Pointer() {
		// A request that has not passed the cache may be reading the field. It must find a whole function.
		atomic.StorePointer((*unsafe.Pointer)(unsafe.Pointer(&e.HTTPErrorHandler)), *(*unsafe.Pointer)(unsafe.Pointer(&wrapped)))
	}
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
