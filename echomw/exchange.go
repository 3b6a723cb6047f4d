package echomw

import (
	"errors"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/seam"
)

// abandonedKey marks a context that a handler is still using after its Timeout has answered. Get and Set
// are the only methods of such a context that are safe to call.
const abandonedKey = "routecache.abandoned"

type exchange struct {
	c        echo.Context
	next     echo.HandlerFunc
	request  *http.Request
	response *echo.Response
	route    string
	err      error
}

func (x *exchange) Request() *http.Request { return x.request }
func (x *exchange) Route() string          { return x.route }
func (x *exchange) Fail(err error)         { x.err = err }

// Writer returns Echo's own Response, so that loggers and Before hooks see what is really sent.
func (x *exchange) Writer() http.ResponseWriter { return x.response }

func (x *exchange) Param(name string) (string, bool) {
	return x.c.Param(name), slices.Contains(x.c.ParamNames(), name)
}

func (x *exchange) Value(key any) any {
	if name, ok := key.(string); ok {
		return x.c.Get(name)
	}
	return nil
}

func (x *exchange) Router() http.Handler { return x.c.Echo() }

// Outlet is behind the outermost Response, since WrapMiddleware puts a new one in front of its writer.
func (x *exchange) Outlet() *http.ResponseWriter {
	outermost, _ := capture.Outermost[*echo.Response](x.response)
	return &outermost.Writer
}

// BeforeHeader is needed because middleware such as Gzip puts its own writer back before an error is answered.
func (x *exchange) BeforeHeader(f func(*http.ResponseWriter)) bool {
	if x.request.Context().Err() != nil && capture.TimeoutBetween(x.response, nil) {
		return false
	}
	outermost, _ := capture.Outermost[*echo.Response](x.response)
	outermost.Before(func() { f(&outermost.Writer) })
	return !outermost.Committed
}

func (x *exchange) Next(w seam.Writer, r *http.Request) (result seam.Result) {
	c := x.c
	if w == nil {
		return x.pass(r)
	}
	c.SetRequest(r)

	// The handler gets a Response of its own, so that Committed, Size and the hooks of outer
	// middleware belong to the real one.
	front := newWriter(w, c.Echo(), x.response.Status)
	inner := front.response
	_, timed := x.request.Context().Deadline()
	timed = timed && capture.TimeoutBetween(x.response, nil)
	c.SetResponse(inner)

	// Echo's Timeout answers 503 and leaves the chain inside it running, while the context goes
	// on to serve other requests. Whichever side it is on, the context is then not ours to touch.
	timedOut := func() bool { return timed && x.request.Context().Err() != nil }
	defer func() {
		if result.Abandoned || timedOut() {
			return
		}
		if !w.Observes() {
			c.SetRequest(x.request)
		}
		unwritten := !front.written.Load()
		if unwritten {
			front.follow(x.response)
		}
		// An error is answered through the Response or the writer that middleware inside has left in
		// place, and past an onlooker. A Timeout outside would unhook our own Response, though.
		if stays := c.Response() != inner || !timed && (w.Observes() || inner.Writer != front); !unwritten || !stays {
			c.SetResponse(x.response)
		}
	}()
	result = resultOf(x.next(c))
	// An annotation further in that was abandoned has passed the 503 on, and left its Response.
	result.Abandoned = result.Err == nil && w.Sent() == http.StatusServiceUnavailable &&
		(!front.own503.Load() || !timedOut() && c.Response() != inner)
	if result.Abandoned && !timed {
		c.Set(abandonedKey, true)
	}
	return result
}

// pass runs the rest of the chain with the Response that it has.
func (x *exchange) pass(r *http.Request) seam.Result {
	if r == x.request {
		return resultOf(x.next(x.c))
	}
	var written atomic.Bool // until then, a Timeout inside may have left the chain running
	response := x.response
	response.Before(func() { written.Store(!capture.TimeoutBetween(response, nil)) })
	x.c.SetRequest(r)
	timed := capture.TimeoutBetween(x.response, nil)
	result := resultOf(x.next(x.c))
	if !timed && written.Load() && x.c.Get(abandonedKey) == nil && x.c.Request() == r {
		x.c.SetRequest(x.request)
	}
	return result
}

func resultOf(err error) seam.Result {
	if err == nil {
		return seam.Result{}
	}
	if httpErr, ok := errors.AsType[*echo.HTTPError](err); ok {
		return seam.Result{Err: err, Status: httpErr.Code}
	}
	return seam.Result{Err: err, Status: http.StatusInternalServerError}
}
