package capture

import (
	"bufio"
	"net"
	"net/http"
	"time"
)

// Sink is the client of a background refresh. It notes the status and drops the rest.
// It has every method that Gin asserts without checking.
type Sink struct {
	header http.Header
	// Status is the final status, or zero if none was written.
	Status int
}

// NewSink returns a Sink with an empty header.
func NewSink() *Sink { return &Sink{header: http.Header{}} }

// Header implements http.ResponseWriter.
func (s *Sink) Header() http.Header { return s.header }

// WriteHeader implements http.ResponseWriter.
func (s *Sink) WriteHeader(status int) {
	if s.Status == 0 && status >= http.StatusOK {
		s.Status = status
	}
}

// Write implements http.ResponseWriter.
func (s *Sink) Write(p []byte) (int, error) {
	s.WriteHeader(http.StatusOK)
	return len(p), nil
}

// Flush implements http.Flusher.
func (s *Sink) Flush() {}

// Hijack implements http.Hijacker.
func (s *Sink) Hijack() (net.Conn, *bufio.ReadWriter, error) { return nil, nil, http.ErrNotSupported }

// CloseNotify returns a channel that never fires.
func (s *Sink) CloseNotify() <-chan bool { return nil }

// SetReadDeadline is for http.ResponseController. A Sink never blocks, so it meets any deadline.
func (s *Sink) SetReadDeadline(time.Time) error { return nil }

// SetWriteDeadline is for http.ResponseController.
func (s *Sink) SetWriteDeadline(time.Time) error { return nil }

// EnableFullDuplex is for http.ResponseController.
func (s *Sink) EnableFullDuplex() error { return nil }
