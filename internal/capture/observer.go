// Package capture has the response writers that the cache puts in front of a handler: one that
// records a response, one that only sees its status, and one that stands in for a client.
package capture

import (
	"bufio"
	"net"
	"net/http"

	"github.com/routecache/routecache/internal/seam"
)

// relay is what the writers that lead to a client have in common.
type relay struct{ http.ResponseWriter }

// Unwrap lets http.ResponseController reach the connection's deadlines.
func (r relay) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// inform sends a 1xx, and returns false for a final status. A lazy writer would take the 1xx for
// the final status, so it is stepped over.
func (r relay) inform(status int) bool {
	if status < 100 || status >= 200 || status == http.StatusSwitchingProtocols {
		return false
	}
	w := r.ResponseWriter
	if lazy, ok := w.(interface {
		seam.Lazy
		Unwrap() http.ResponseWriter
	}); ok {
		w = lazy.Unwrap()
	}
	w.WriteHeader(status)
	return true
}

// Commit makes a lazy writer send the status that it was given.
func Commit(w http.ResponseWriter) {
	if lazy, ok := w.(seam.Lazy); ok {
		lazy.WriteHeaderNow()
	}
}

// Observer passes a response through, and reports its status just before the header leaves.
type Observer struct {
	relay
	before func(status int)
	status int
}

// NewObserver returns an Observer that calls before at most once.
func NewObserver(w http.ResponseWriter, before func(status int)) *Observer {
	return &Observer{relay: relay{w}, before: before}
}

func (o *Observer) see(status int) {
	if o.status == 0 {
		o.status = status
		o.before(status)
	}
}

// WriteHeader implements http.ResponseWriter.
func (o *Observer) WriteHeader(status int) {
	if !o.inform(status) {
		o.see(status)
		o.ResponseWriter.WriteHeader(status)
	}
}

// Write implements http.ResponseWriter.
func (o *Observer) Write(p []byte) (int, error) {
	o.see(http.StatusOK)
	return o.ResponseWriter.Write(p)
}

// FlushError is what http.ResponseController calls to flush.
func (o *Observer) FlushError() error {
	o.see(http.StatusOK)
	return http.NewResponseController(o.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (o *Observer) Flush() { _ = o.FlushError() }

// Hijack implements http.Hijacker.
func (o *Observer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	o.see(http.StatusSwitchingProtocols)
	return http.NewResponseController(o.ResponseWriter).Hijack()
}

// WriteHeaderNow implements seam.Lazy.
func (o *Observer) WriteHeaderNow() { Commit(o.ResponseWriter) }

// Sent implements seam.Writer.
func (o *Observer) Sent() int { return o.status }

// Observes implements seam.Writer.
func (o *Observer) Observes() bool { return true }
