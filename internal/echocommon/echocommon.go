// Package echocommon has what the adapters for Echo v4 and v5 both need. It imports neither.
package echocommon

import (
	"net/http"
	"runtime"
)

// HeaderOnly lets a Response run its hooks without writing.
type HeaderOnly struct{ http.ResponseWriter }

// WriteHeader implements http.ResponseWriter.
func (HeaderOnly) WriteHeader(int) {}

// Caller returns the full name of a function on the stack, or "". As for runtime.Caller, a skip of
// zero means the function that calls it.
func Caller(skip int) string {
	var pc [1]uintptr
	runtime.Callers(skip+2, pc[:])
	frame, _ := runtime.CallersFrames(pc[:]).Next()
	return frame.Function
}
