package seam

import (
	"reflect"
	"runtime"
	"strings"
)

// module is this module's import path, with a final slash.
var module = strings.TrimSuffix(reflect.TypeFor[Result]().PkgPath(), "internal/seam")

// Watched reports whether the request on this goroutine may have passed an adapter's Use middleware.
//
// That middleware cannot mark a read without allocating, so the call stack is asked instead. The
// answer is false only if the stack goes back to where requests enter and has no watcher on it. On a
// goroutine that a time-out started, nothing is known. It is slow: core asks until a route's first true.
func Watched() bool {
	callers := make([]uintptr, 64)
	n := runtime.Callers(2, callers)
	for n == len(callers) {
		callers = make([]uintptr, 2*n)
		n = runtime.Callers(2, callers)
	}

	entered := false
	for frames, more := runtime.CallersFrames(callers[:n]), true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		switch strings.TrimPrefix(frame.Function, module) {
		case "ginmw.(*Cache).watch", "echomw.watch", "nethttpmw.(*Cache).watch":
			return true
		case "net/http.serverHandler.ServeHTTP",
			"github.com/gin-gonic/gin.(*Engine).ServeHTTP", "github.com/labstack/echo/v4.(*Echo).ServeHTTP":
			entered = true
		}
	}
	return !entered
}
