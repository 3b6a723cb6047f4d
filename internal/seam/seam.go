// Package seam is the contract between core and a framework adapter.
package seam

import (
	"bufio"
	"context"
	"net"
	"net/http"

	"github.com/routecache/routecache/internal/habit"
)

// Middleware is core's side of an adapter's middleware.
type Middleware interface {
	// Serve handles a request. It returns true if it answered without calling Exchange.Next.
	Serve(Exchange, Glance) (answered bool)
}

// Glance is what core needs of every request. Asking an Exchange for each part would slow a hit.
type Glance struct {
	Request *http.Request
	Header  http.Header // of the response
	Route   string
	// KeptRoute says that Route is a string which the router keeps, rather than one made anew.
	KeptRoute bool
}

// Annotation is core's side of an adapter's Route middleware.
type Annotation interface {
	Middleware
	// Hidden tells core that the application has made the annotation part of a handler, so that
	// HandlerOnly is no longer certain on any route.
	Hidden()
	// Wraps tells core that the annotation is being put around a handler. It is for an adapter that
	// cannot see a chain, and has to go by the order in which chains are built.
	Wraps() Order
}

// Order is which annotation was the last to wrap a handler, when one is about to.
type Order uint8

// The orders.
const (
	AfterAnother Order = iota
	AfterItself
	FirstSinceMade // none has since this one was made
	FirstOfAll
)

// Watcher is core's side of an adapter's Use middleware.
type Watcher struct {
	Middleware
	// Habits lets an adapter do by itself what Serve would do first, and save the calls through Exchange.
	Habits *habit.Table
}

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

	// Outlet returns the variable that holds the outermost writer that core may replace, or nil. All
	// that the chain writes passes what is there.
	Outlet() *http.ResponseWriter
	// BeforeHeader is for a framework that may answer an error past what is in the Outlet now. It calls
	// f as the response begins, with the variable that holds its writer then. Others return false.
	BeforeHeader(f func(outlet *http.ResponseWriter)) bool
	// Rest tells what the adapter can see of the rest of the chain. It may be slow.
	Rest() Rest

	// Next runs the rest of the chain with r and, unless it is nil, with w. Errors that the chain
	// reports are taken out of the framework and returned.
	Next(w Writer, r *http.Request) Result
	// Fail hands the framework an error from Next, of this request or of an identical one.
	Fail(err error)
	// Router returns where a copy of a request that no server made should start, or nil.
	Router() http.Handler
}

// Rest is what follows an annotation in its chain.
type Rest uint8

// What an adapter can tell of the rest of a chain.
const (
	Opaque      Rest = iota // a router, or a chain that may well have another annotation
	Unknown                 // middleware with no sign of an annotation, though it could lead to one
	HandlerOnly             // no annotation, unless the handler routes the request again
	Annotated               // another annotation
)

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

// Commit makes a lazy writer send the status that it was given.
func Commit(w http.ResponseWriter) {
	if lazy, ok := w.(Lazy); ok {
		lazy.WriteHeaderNow()
	}
}

// ContextKey is where an adapter keeps the context that core last gave to Exchange.Next, if its
// framework's context can hide that one. It is a string, since a gin.Context looks up no other key.
const ContextKey = "routecache.context"

// Unwrapper returns the request's context behind a framework's own context type, or nil for any
// other context.
type Unwrapper func(context.Context) context.Context

// Proceed runs the rest of the chain, and leaves any error to the framework.
func Proceed(x Exchange, w Writer, r *http.Request) (result Result) {
	if r == x.Request() {
		result = x.Next(w, r)
	} else {
		result = Run(x, w, r)
	}
	if result.Err != nil {
		x.Fail(result.Err)
	}
	return result
}

// Run runs the rest of the chain with r, which may be a copy of x's request.
func Run(x Exchange, w Writer, r *http.Request) (result Result) {
	original := x.Request()
	// The server removes the files of an upload that it finds on its own request. After a 503
	// from a time-out inside, the handler may still be using the copy.
	defer func() {
		if r != original && !result.Abandoned && r.MultipartForm != nil && original.MultipartForm == nil {
			original.MultipartForm = r.MultipartForm
		}
	}()
	return x.Next(w, r)
}
