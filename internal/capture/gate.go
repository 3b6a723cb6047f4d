package capture

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/routecache/routecache/internal/seam"
)

// Listener is told of a final status just before the header leaves through a Gate.
type Listener interface {
	Leaving(g *Gate, status int)
}

// OnStatus is a Listener that needs only the status.
type OnStatus func(status int)

// Leaving implements Listener.
func (f OnStatus) Leaving(_ *Gate, status int) { f(status) }

// The states of a Gate. A time-out can put Listen and the writing on two goroutines.
const (
	idle uint32 = iota
	listening
	left
)

// Gate passes a response through, and lets one Listener act as the header leaves.
type Gate struct {
	relay
	listener  Listener
	state     atomic.Uint32
	status    int
	forwarded bool        // the listener has sent the header on
	muted     bool        // it has answered in the application's place,
	ignored   http.Header // which then edits this

	keepsVary atomic.Bool
	vary      []string // from before it was replaced
}

// NewGate returns a Gate in front of w. The listener may be nil.
func NewGate(w http.ResponseWriter, l Listener) *Gate {
	g := &Gate{relay: relay{w}}
	if l != nil {
		g.Listen(l)
	}
	return g
}

// Reset readies a Gate for another response.
func (g *Gate) Reset(w http.ResponseWriter) { *g = Gate{relay: relay{w}} }

// Listen makes l the listener, in place of any other. It returns false if the header has left.
func (g *Gate) Listen(l Listener) bool {
	if state := g.state.Load(); state == left || state == listening && !g.state.CompareAndSwap(listening, idle) {
		return false
	}
	g.listener = l
	return g.state.CompareAndSwap(idle, listening)
}

// Idle reports whether the header has yet to leave, and nobody listens for it.
func (g *Gate) Idle() bool { return g.state.Load() == idle }

// KeepVary is for a gate outside a time-out. That copies its own header over the gate's, which would
// lose the Vary of the middleware between the two.
func (g *Gate) KeepVary() { g.keepsVary.Store(true) }

// Header implements http.ResponseWriter.
func (g *Gate) Header() http.Header {
	h := g.ResponseWriter.Header()
	if g.muted {
		if g.ignored == nil {
			g.ignored = h.Clone()
		}
		return g.ignored
	}
	if g.keepsVary.Load() && g.vary == nil {
		g.vary = h["Vary"]
	}
	return h
}

// Succeeded reports whether the status so far is a 2xx, or none.
func (g *Gate) Succeeded() bool { return g.status < http.StatusMultipleChoices }

// Last reports whether the header is final once it has passed.
func (g *Gate) Last() bool { return isClient(g.ResponseWriter) }

// Forward sends the header on, for a listener that wants to see what writers further out make of it.
func (g *Gate) Forward(status int) {
	g.forwarded = true
	g.ResponseWriter.WriteHeader(status)
	seam.Commit(g.ResponseWriter)
}

// Mute drops the application's response, and returns the writer for the listener's own.
func (g *Gate) Mute() http.ResponseWriter {
	g.muted = true
	return g.ResponseWriter
}

// See implements seam.Onlooker.
func (g *Gate) See(status int) {
	if g.status == 0 {
		for _, line := range g.vary {
			if h := g.Header(); !slices.Contains(h["Vary"], line) {
				h["Vary"] = append(slices.Clip(h["Vary"]), line)
			}
		}
		if g.status = status; g.state.Swap(left) == listening {
			g.listener.Leaving(g, status)
		}
	}
}

// WriteHeader implements http.ResponseWriter.
func (g *Gate) WriteHeader(status int) {
	if g.inform(status) {
		return
	}
	if g.See(status); !g.forwarded && !g.muted {
		g.ResponseWriter.WriteHeader(status)
	}
}

// Write implements http.ResponseWriter.
func (g *Gate) Write(p []byte) (int, error) {
	if g.See(http.StatusOK); g.muted {
		return len(p), nil
	}
	return g.ResponseWriter.Write(p)
}

// ReadFrom keeps the server's sendfile within reach.
func (g *Gate) ReadFrom(src io.Reader) (int64, error) {
	if g.status == 0 || g.muted {
		return io.Copy(struct{ io.Writer }{g}, src)
	}
	return io.Copy(g.ResponseWriter, src)
}

// FlushError is what http.ResponseController calls to flush.
func (g *Gate) FlushError() error {
	g.See(http.StatusOK)
	return http.NewResponseController(g.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (g *Gate) Flush() { _ = g.FlushError() }

// Hijack implements http.Hijacker.
func (g *Gate) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	g.See(http.StatusSwitchingProtocols)
	return http.NewResponseController(g.ResponseWriter).Hijack()
}

// Push implements http.Pusher.
func (g *Gate) Push(target string, options *http.PushOptions) error {
	if pusher, ok := g.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, options)
	}
	return http.ErrNotSupported
}

// CloseNotify implements seam.Writer. Its channel never fires if no writer outside has the method.
func (g *Gate) CloseNotify() <-chan bool {
	for w := g.ResponseWriter; ; {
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
func (g *Gate) WriteHeaderNow() { seam.Commit(g.ResponseWriter) }

// Sent implements seam.Writer.
func (g *Gate) Sent() int { return g.status }

// Observes implements seam.Writer.
func (g *Gate) Observes() bool { return true }
