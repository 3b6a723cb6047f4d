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

// See implements seam.Onlooker.
func (o *Observer) See(status int) {
	if o.status == 0 {
		o.status = status
		o.before(status)
	}
}

// WriteHeader implements http.ResponseWriter.
func (o *Observer) WriteHeader(status int) {
	if !o.inform(status) {
		o.See(status)
		o.ResponseWriter.WriteHeader(status)
	}
}

// Write implements http.ResponseWriter.
func (o *Observer) Write(p []byte) (int, error) {
	o.See(http.StatusOK)
	return o.ResponseWriter.Write(p)
}

// FlushError is what http.ResponseController calls to flush.
func (o *Observer) FlushError() error {
	o.See(http.StatusOK)
	return http.NewResponseController(o.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (o *Observer) Flush() { _ = o.FlushError() }

// Hijack implements http.Hijacker.
func (o *Observer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	o.See(http.StatusSwitchingProtocols)
	return http.NewResponseController(o.ResponseWriter).Hijack()
}

// CloseNotify implements seam.Writer. Its channel never fires if no writer outside has the method.
func (o *Observer) CloseNotify() <-chan bool {
	for w := o.ResponseWriter; ; {
		switch outer := w.(type) {
		case interface{ CloseNotify() <-chan bool }:
			return outer.CloseNotify()
		case wrapper:
			w = outer.Unwrap()
		default:
			return nil
		}
	}
}

// WriteHeaderNow implements seam.Lazy.
func (o *Observer) WriteHeaderNow() { Commit(o.ResponseWriter) }

// Sent implements seam.Writer.
func (o *Observer) Sent() int { return o.status }

// Observes implements seam.Writer.
func (o *Observer) Observes() bool { return true }
