package capture

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
)

// stallLimit is how long one write to the client may hold up a response that is being recorded.
const stallLimit = 500 * time.Millisecond

// Mode is what a Recorder does with the body.
type Mode uint8

// The modes. Only Hold and Mute leave the client's response still open.
const (
	Hold  Mode = iota // record, and send nothing yet
	Mute              // drop it: the cache will answer in the handler's place
	Tee               // record and send, since the handler flushed
	Watch             // record and send from the start, for a response that nobody else waits for
	Pass              // send only
)

// Turn is something that a handler did which the owner of a Recorder must know of.
type Turn uint8

// The turns.
const (
	Flushed Turn = iota
	Overflowed
	Hijacked
)

// Judge makes a Recorder's decisions, on the handler's goroutine.
type Judge interface {
	context.Context // the handler's
	// Head chooses Hold, Mute, Watch or Pass, once Status and Fields are set.
	Head() Mode
	// Turn is told when a recording is flushed for the first time, or has to end.
	Turn(Turn)
	// Stalled is told, on another goroutine, when a slow client holds up a recording.
	Stalled()
	// ClientGone is told when a write to the client fails. The context then ends, unless others wait.
	ClientGone()
	// Spilling is told when the header is about to be sent on, before the handler has finished.
	Spilling()
}

// Recorder holds back a bounded response, so that the cache can decide about it whole. It sends
// on at once what is flushed, too large or of no use to the cache.
type Recorder struct {
	relay
	judge  Judge
	ctx    context.Context
	limit  int64
	before response.Fields // the header as outer middleware left it
	late   int
	mode   Mode

	noTrailers bool // HasTrailers has found none

	// Status is the final status, or zero while the handler has written none.
	Status int
	// Fields are the handler's edits of the header, up to when it wrote Status.
	Fields response.Fields
	// Committed is set if the handler told a lazy writer to send the header.
	Committed bool
	body      []byte
	room      response.Room // for Edits
}

// Start prepares the zero Recorder to record up to limit bytes on their way to w.
func (r *Recorder) Start(w http.ResponseWriter, judge Judge, limit int64) {
	r.ResponseWriter, r.judge, r.ctx, r.limit = w, judge, judge, limit
	r.before = snapshot(w.Header())
}

// Mode returns the current mode.
func (r *Recorder) Mode() Mode { return r.mode }

// Outer returns the header that outer middleware had set before the handler ran.
func (r *Recorder) Outer() response.Fields { return r.before }

// Body returns what was recorded, without much spare capacity.
func (r *Recorder) Body() []byte {
	if cap(r.body) > len(r.body)+len(r.body)/4+64 {
		r.body = slices.Clone(r.body)
	}
	return r.body
}

// LateError returns an error status that came after Status, too late for the client, or zero. It is how
// http.Error and recovery middleware report a failure halfway through a body.
func (r *Recorder) LateError() int {
	// A writer further in may swallow the second status, but http.Error leaves this header too.
	const sign = "X-Content-Type-Options"
	if r.late == 0 && r.Status != 0 && r.mode == Hold && len(r.Header()[sign]) > 0 && !r.Fields.Has(sign) && !r.before.Has(sign) {
		return http.StatusInternalServerError
	}
	return r.late
}

// Release makes the Recorder pass everything on, and ask its Judge nothing more.
func (r *Recorder) Release() {
	r.judge = nil
	if r.Status != 0 && r.mode == Hold {
		r.spill()
	}
	r.mode, r.body = Pass, nil
}

// Discard is Release without sending what was held back. Its headers are undone too.
func (r *Recorder) Discard() {
	if r.mode <= Mute {
		r.Rewind()
	}
	r.judge, r.mode, r.body = nil, Pass, nil
}

// WriteHeader implements http.ResponseWriter.
func (r *Recorder) WriteHeader(status int) {
	if r.Status != 0 && status != r.Status && status >= http.StatusBadRequest {
		r.late = status
	}
	if r.Status != 0 || r.inform(status) {
		return
	}
	r.Status = status
	if r.judge != nil {
		r.Fields = r.Edits()
		if r.mode = r.judge.Head(); r.mode <= Mute {
			return
		}
		r.judge.Spilling()
	}
	r.ResponseWriter.WriteHeader(status)
}

// Write implements http.ResponseWriter.
func (r *Recorder) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	if r.mode == Mute {
		return len(p), nil
	}
	if r.mode != Pass && int64(len(r.body)+len(p)) > r.limit {
		r.stop(Overflowed)
	}
	switch {
	case r.mode == Pass:
		return r.ResponseWriter.Write(p)
	case r.mode == Watch:
		if n, err := r.ResponseWriter.Write(p); err != nil {
			r.ends(err)
			return n, err
		}
	case r.mode == Tee:
		defer time.AfterFunc(stallLimit, r.judge.Stalled).Stop()
		if _, err := r.ResponseWriter.Write(p); r.ends(err) {
			return 0, err
		}
	case len(p) > 0 && (r.Status == http.StatusNoContent || r.Status == http.StatusNotModified):
		return 0, http.ErrBodyNotAllowed
	}
	r.body = append(r.body, p...)
	return len(p), nil
}

// FlushError is what http.ResponseController calls to flush.
func (r *Recorder) FlushError() error {
	r.WriteHeader(http.StatusOK)
	switch r.mode {
	case Mute:
		return nil
	case Watch, Pass:
		return http.NewResponseController(r.ResponseWriter).Flush()
	case Hold, Tee:
	}
	defer time.AfterFunc(stallLimit, r.judge.Stalled).Stop()
	if r.mode == Hold {
		r.judge.Turn(Flushed)
		r.spill()
		r.mode = Tee
	}
	if err := http.NewResponseController(r.ResponseWriter).Flush(); r.ends(err) {
		return err
	}
	return nil
}

// ends reports whether the handler should learn of an error from the client's writer. Waiters want
// the rest of the body even if this client has gone.
func (r *Recorder) ends(err error) bool {
	if err == nil || errors.Is(err, http.ErrNotSupported) || errors.Is(err, http.ErrBodyNotAllowed) || errors.Is(err, http.ErrContentLength) {
		return false
	}
	r.judge.ClientGone()
	return r.ctx.Err() != nil
}

// Flush implements http.Flusher.
func (r *Recorder) Flush() { _ = r.FlushError() }

// Hijack implements http.Hijacker.
func (r *Recorder) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if r.mode != Pass {
		r.stop(Hijacked)
	}
	return http.NewResponseController(r.ResponseWriter).Hijack()
}

// CloseNotify follows the handler's context rather than the connection, so that Gin's Stream goes
// on for the waiters when its own client leaves.
func (r *Recorder) CloseNotify() <-chan bool {
	gone := make(chan bool, 1)
	context.AfterFunc(r.ctx, func() { gone <- true })
	return gone
}

// WriteHeaderNow implements seam.Lazy.
func (r *Recorder) WriteHeaderNow() {
	if r.Committed = true; r.mode >= Tee {
		seam.Commit(r.ResponseWriter)
	}
}

// Sent implements seam.Writer.
func (r *Recorder) Sent() int { return r.Status }

// Observes implements seam.Writer.
func (r *Recorder) Observes() bool { return false }

func (r *Recorder) stop(turn Turn) {
	r.judge.Turn(turn)
	if r.Status != 0 && r.mode == Hold {
		r.spill()
	}
	r.Release()
}

// spill sends what was held back, under the header as it stood when the handler wrote its status.
func (r *Recorder) spill() {
	r.Rewind()
	r.Fields.Clone().Apply(r.Header())
	if r.judge != nil {
		r.judge.Spilling()
	}
	r.ResponseWriter.WriteHeader(r.Status)
	if len(r.body) > 0 {
		_, _ = r.ResponseWriter.Write(r.body) // a lasting error shows on the handler's next write
	}
	r.mode = Pass
}
