package echo5mw

import (
	"cmp"
	"net/http"

	"github.com/labstack/echo/v5"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/seam"
)

type exchange struct {
	c       *echo.Context
	next    echo.HandlerFunc
	rest    seam.Rest
	request *http.Request
	writer  http.ResponseWriter
	route   string
	err     error
}

func (x *exchange) Request() *http.Request           { return x.request }
func (x *exchange) Writer() http.ResponseWriter      { return x.writer }
func (x *exchange) Route() string                    { return x.route }
func (x *exchange) Param(name string) (string, bool) { return x.c.PathValues().Get(name) }
func (x *exchange) Router() http.Handler             { return x.c.Echo() }
func (x *exchange) Fail(err error)                   { x.err = err }
func (x *exchange) Rest() seam.Rest                  { return x.rest }

func (x *exchange) Value(key any) any {
	if name, ok := key.(string); ok {
		return x.c.Get(name)
	}
	return nil
}

// Outlet is behind the outermost Response, since middleware puts its own writers in front of that.
func (x *exchange) Outlet() *http.ResponseWriter {
	if response, ok := capture.Outermost[*echo.Response](x.writer); ok {
		return &response.ResponseWriter
	}
	return nil
}

func (x *exchange) BeforeHeader(f func(*http.ResponseWriter)) bool {
	response, ok := capture.Outermost[*echo.Response](x.writer)
	if !ok || x.timedOut() || response.Committed {
		return false
	}
	response.Before(func() { f(&response.ResponseWriter) })
	return true
}

func (x *exchange) Next(w seam.Writer, r *http.Request) seam.Result {
	c := x.c
	if c.SetRequest(r); w == nil {
		return resultOf(x.next(c))
	}
	front := newWriter(w, x.writer, c.Logger())
	c.SetResponse(front.response)

	defer func() { // also after a panic
		if x.timedOut() {
			return
		}
		if !w.Observes() {
			c.SetRequest(x.request)
		}
		unwritten := w.Sent() == 0
		if unwritten {
			front.follow(x.writer)
		}
		// A writer that middleware inside has left in place is the one that answers an error.
		if !unwritten || c.Response() == front.response && front.response.ResponseWriter == front {
			c.SetResponse(x.writer)
		}
	}()
	return resultOf(x.next(c))
}

// timedOut reports whether an http.TimeoutHandler outside has answered. It leaves this chain running
// while the context goes on to serve other requests, so the context is not ours to touch.
func (x *exchange) timedOut() bool {
	return x.request.Context().Err() != nil && capture.TimeoutBetween(x.writer, nil)
}

func resultOf(err error) seam.Result {
	if err == nil {
		return seam.Result{}
	}
	return seam.Result{Err: err, Status: cmp.Or(echo.StatusCode(err), http.StatusInternalServerError)}
}
