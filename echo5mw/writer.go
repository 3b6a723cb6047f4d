package echo5mw

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/labstack/echo/v5"

	"github.com/routecache/routecache/internal/echocommon"
	"github.com/routecache/routecache/internal/seam"
)

// writer joins the handler's Response to core's writer. The handler gets a Response of its own, so
// that Committed, Size and the hooks of outer middleware belong to the real one.
type writer struct {
	seam.Writer
	response *echo.Response
}

func newWriter(core seam.Writer, outer http.ResponseWriter, log *slog.Logger) *writer {
	w := &writer{Writer: core}
	if !core.Observes() {
		log = slog.New(listener{log.Handler(), w})
	}
	w.response = echo.NewResponse(w, log)
	if actual, err := echo.UnwrapResponse(outer); err == nil {
		w.response.Status = actual.Status
	}
	return w
}

// follow is for a chain that has written nothing. If the answer goes straight to the outer writer,
// the hooks that were added inside must still run, and a writer that looks on must still see it.
func (w *writer) follow(outer http.ResponseWriter) {
	actual, err := echo.UnwrapResponse(outer)
	if err != nil {
		return
	}
	actual.Before(func() {
		if w.Sent() != 0 {
			return
		}
		w.response.ResponseWriter = echocommon.HeaderOnly{ResponseWriter: outer}
		w.response.WriteHeader(actual.Status)
		if onlooker, ok := w.Writer.(seam.Onlooker); ok {
			onlooker.See(actual.Status)
		}
	})
}

// Header reopens the Response after a 1xx. Echo 5.3 takes that for the final status and drops the
// next, so an origin's 304 to the cache's own validators would become an empty 200. A handler turns
// to the header in between, which is the one chance to undo that.
func (w *writer) Header() http.Header {
	if r := w.response; r.Committed && r.Status < http.StatusOK && w.Sent() == 0 {
		r.Committed, r.Status = false, http.StatusOK
	}
	return w.Writer.Header()
}

// FlushError is what http.ResponseController calls to flush.
func (w *writer) FlushError() error { return http.NewResponseController(w.Writer).Flush() }

func (w *writer) Unwrap() http.ResponseWriter { return w.Writer }

// listener learns of a second status, which a Response drops with nothing but a line in the log.
// Echo does not tell which status that was, so it counts as a failure after the response began.
type listener struct {
	slog.Handler
	writer *writer
}

func (listener) Enabled(context.Context, slog.Level) bool { return true }

func (l listener) Handle(ctx context.Context, record slog.Record) error {
	l.writer.WriteHeader(http.StatusOK) // in case the first was a 1xx
	l.writer.WriteHeader(http.StatusInternalServerError)
	if !l.Handler.Enabled(ctx, record.Level) {
		return nil
	}
	return l.Handler.Handle(ctx, record)
}
