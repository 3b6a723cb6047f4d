// Package seam is the contract between core and a framework adapter.
package seam

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"sync/atomic"
)

// Middleware is core's side of an adapter's middleware.
type Middleware interface {
	// Serve handles a request. It returns true if it answered without calling Exchange.Next.
	Serve(Exchange) (answered bool)
}

// Watcher is core's side of an adapter's Use middleware.
type Watcher struct {
	Middleware
	// PassesGET is set once Serve would only pass a GET on.
	PassesGET atomic.Bool
}

// Ignores reports whether the adapter may pass a request on without calling Serve.
func (w *Watcher) Ignores(method string) bool { return method == http.MethodGet && w.PassesGET.Load() }

// Exchange is one request, stopped at one of the cache's middleware. Core does not keep it after
// Serve returns, so an adapter may reuse it.
type Exchange interface {
	Request() *http.Request
	Writer() http.ResponseWriter
	// Route returns the template of the matched route, or "" if none is known yet.
	Route() string
	// Param returns a route parameter, and whether the route has it.
	Param(name string) (string, bool)
	// Value returns what earlier middleware stored in the framework's context, or nil.
	Value(key any) any

	// Next runs the rest of the chain with r and, unless it is nil, with w. Errors that the chain
	// reports are taken out of the framework and returned.
	Next(w Writer, r *http.Request) Result
	// Fail hands the framework an error from Next, of this request or of an identical one.
	Fail(err error)
	// Replay returns the router to send a copy of the request through, after adjusting the copy to
	// suit it. It returns a nil router if there is none.
	Replay(copied *http.Request) (http.Handler, *http.Request)
}

// Result is how a chain ended.
type Result struct {
	// Status is the status that the chain chose but has not written, or that its error implies.
	// It is zero if there is neither.
	Status int
	Err    error
	// Route is the matched template, for a router that only knows it afterwards.
	Route string
	// Abandoned is set if a time-out inside may have left the handler running.
	Abandoned bool
}

// Writer is the response writer that core puts in front of a handler.
type Writer interface {
	http.ResponseWriter
	http.Flusher
	Hijack() (net.Conn, *bufio.ReadWriter, error)
	// CloseNotify is here because Gin asserts it without checking.
	CloseNotify() <-chan bool
	Unwrap() http.ResponseWriter
	Lazy
	// Sent returns the final status that the chain has written, or zero.
	Sent() int
	// Observes reports whether the writer only looks on, so that it can stay in place after Next.
	Observes() bool
}

// Onlooker is a Writer that only looks on.
type Onlooker interface {
	// See tells it of a status that is about to leave without passing through it.
	See(status int)
}

// Lazy is a writer like Gin's, whose WriteHeader only notes the status.
type Lazy interface {
	WriteHeaderNow()
}

// ContextKey is where an adapter keeps the context that core last gave to Exchange.Next, if its
// framework's context can hide that one. It is a string, since a gin.Context looks up no other key.
const ContextKey = "routecache.context"

// Unwrapper returns the request's context behind a framework's own context type, or nil for any
// other context.
type Unwrapper func(context.Context) context.Context
