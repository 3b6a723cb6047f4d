package echomw

import (
	"iter"
	"net/http"
	"sync/atomic"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/echocommon"
	"github.com/routecache/routecache/internal/seam"
)

// writer joins the handler's Response to core's writer, and notes what the handler does with it.
// The notes are atomic because Echo's Timeout runs a handler on a goroutine of its own.
type writer struct {
	seam.Writer
	response *echo.Response

	informed atomic.Bool // the last status sent was a 1xx
	written  atomic.Bool // it has sent a final status
	own503   atomic.Bool // that was a 503, and no Timeout was in its way
	restated atomic.Bool // it has given another status after part of the body
}

func newWriter(core seam.Writer, e *echo.Echo, status int) *writer {
	w := &writer{Writer: core}
	if !core.Observes() {
		e = &echo.Echo{Logger: listener{e.Logger, w}} // a Response uses nothing else of it
	}
	w.response = echo.NewResponse(w, e)
	w.response.Status = status
	w.response.Before(w.noteStatus)
	return w
}

func (w *writer) noteStatus() {
	if status := w.response.Status; !interim(status) {
		w.written.Store(true)
		w.own503.Store(status == http.StatusServiceUnavailable && !capture.TimeoutBetween(w.response, w))
	}
}

// follow is for a chain that has written nothing. If the answer goes straight to the outer Response,
// the hooks that were added inside must still run, and a writer that looks on must still see it.
func (w *writer) follow(outer *echo.Response) {
	outer.Before(func() {
		if w.written.Load() {
			return
		}
		w.response.Writer = echocommon.HeaderOnly{ResponseWriter: outer}
		w.response.WriteHeader(outer.Status)
		if onlooker, ok := w.Writer.(seam.Onlooker); ok {
			onlooker.See(outer.Status)
		}
	})
}

func (w *writer) WriteHeader(status int) {
	w.Writer.WriteHeader(status)
	w.informed.Store(interim(status))
}

// listener learns of a second status, which a Response drops with nothing but a warning.
type listener struct {
	echo.Logger
	writer *writer
}

func (l listener) Warn(args ...any) {
	l.writer.restated.Store(l.writer.response.Size > 0)
	l.Logger.Warn(args...)
}

// Write tells core of a failure halfway through a body, which the Response keeps to itself.
func (w *writer) Write(p []byte) (int, error) {
	switch sent := w.Sent(); {
	case w.Observes() || sent == 0 || sent >= http.StatusBadRequest:
		// After a Timeout's 503, the handler may still be using the Response.
	case w.response.Status >= http.StatusBadRequest: // Context.JSON only notes its status
		w.Writer.WriteHeader(w.response.Status)
	case w.restated.Load(): // Echo does not tell which status that was
		w.Writer.WriteHeader(http.StatusInternalServerError)
	}
	return w.Writer.Write(p)
}

func interim(status int) bool {
	return status < http.StatusOK && status != http.StatusSwitchingProtocols
}

// Header reopens the Response after a 1xx. Echo takes that for the final status and drops the next,
// so an origin's 304 to the cache's own validators would become an empty 200. A handler turns to
// the header in between, which is the one chance to undo that.
func (w *writer) Header() http.Header {
	if w.informed.Load() && w.Sent() == 0 && w.response.Committed && interim(w.response.Status) {
		w.response.Committed, w.response.Status = false, http.StatusOK
	}
	return w.Writer.Header()
}

// FlushError is what http.ResponseController calls to flush.
func (w *writer) FlushError() error { return http.NewResponseController(w.Writer).Flush() }

func (w *writer) Unwrap() http.ResponseWriter { return w.Writer }

// outward yields w and the writers that it leads to.
func outward(w http.ResponseWriter) iter.Seq[http.ResponseWriter] {
	return func(yield func(http.ResponseWriter) bool) {
		for yield(w) {
			wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
			if !ok {
				return
			}
			w = wrapper.Unwrap()
		}
	}
}
