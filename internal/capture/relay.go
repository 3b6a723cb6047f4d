// Package capture has the response writers that the cache puts in front of a handler: one that
// records a response, one that acts as its header leaves, and one that stands in for a client.
package capture

import (
	"net/http"
	"reflect"
)

// relay is what the writers that lead to a client have in common.
type relay struct{ http.ResponseWriter }

// Unwrap lets http.ResponseController reach the connection's deadlines.
func (r relay) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// Gin's and Echo's own writers, which would take a 1xx for the final status.
type (
	wrapper interface{ Unwrap() http.ResponseWriter }

	ginWriter interface {
		wrapper
		Written() bool
	}
	echoWriter interface {
		wrapper
		Before(func())
	}
)

// inform sends a 1xx, past a framework's writer. It returns false for a final status.
func (r relay) inform(status int) bool {
	if status < 100 || status >= 200 || status == http.StatusSwitchingProtocols {
		return false
	}
	switch w := r.ResponseWriter.(type) {
	case ginWriter:
		w.Unwrap().WriteHeader(status)
	case echoWriter:
		w.Unwrap().WriteHeader(status)
	default:
		w.WriteHeader(status)
	}
	return true
}

// isClient reports whether w leads to a client with no middleware on the way.
func isClient(w http.ResponseWriter) bool {
	switch reflect.TypeOf(w).String() {
	case "*http.response", "*http.http2responseWriter", "*http2.responseWriter", "*http3.responseWriter",
		"*httptest.ResponseRecorder", "*capture.Sink":
		return true
	}
	return false
}

// TimeoutBetween reports whether the writer of http.TimeoutHandler, on which Echo's Timeout is
// built, lies on the way from w out to end.
func TimeoutBetween(w, end http.ResponseWriter) bool {
	for w != end {
		outer, ok := w.(wrapper)
		if !ok {
			return w != nil && reflect.TypeOf(w).String() == "*http.timeoutWriter"
		}
		w = outer.Unwrap()
	}
	return false
}

// Outermost returns the last writer of type T on the way from w out to the client.
func Outermost[T http.ResponseWriter](w http.ResponseWriter) (last T, found bool) {
	for {
		if match, ok := w.(T); ok {
			last, found = match, true
		}
		outer, ok := w.(wrapper)
		if !ok {
			return last, found
		}
		w = outer.Unwrap()
	}
}
