package ginmw

import (
	"bufio"
	"net"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/internal/seam"
)

// unwritten is Gin's Size before the header is written.
const unwritten = -1

// writer gives core's writer the manners of Gin's: the status can change until the first write,
// and Size counts what the handler wrote, which gin-contrib/gzip relies on.
type writer struct {
	gin.ResponseWriter // the one outside
	core               seam.Writer
	status, size       int
	// detached is set once the chain has returned with nothing written. Middleware further out may
	// still set a status, which Gin then sends without passing this writer.
	detached bool
}

func (w *writer) Status() int                 { return w.status }
func (w *writer) Written() bool               { return w.size != unwritten }
func (w *writer) CloseNotify() <-chan bool    { return w.core.CloseNotify() }
func (w *writer) Unwrap() http.ResponseWriter { return w.core }

// Size is that of the writer outside for one that only looks on. Such a writer stays in place, where
// compression middleware further out asks it for the encoded length.
func (w *writer) Size() int {
	if w.core.Observes() {
		return w.ResponseWriter.Size()
	}
	return w.size
}

func (w *writer) WriteHeader(status int) {
	if status > 0 && !w.Written() {
		if w.status = status; w.detached {
			w.ResponseWriter.WriteHeader(status)
		}
	} else if status >= http.StatusBadRequest && !w.core.Observes() && w.core.Sent() != 0 {
		w.core.WriteHeader(status) // too late for the client, but the body must not be stored
	}
}

func (w *writer) begin() {
	if !w.Written() {
		w.size = 0
		w.core.WriteHeader(w.status)
	}
}

func (w *writer) WriteHeaderNow() {
	w.begin()
	w.core.WriteHeaderNow()
}

func (w *writer) Write(p []byte) (int, error) {
	w.begin()
	n, err := w.core.Write(p)
	w.size += n
	return n, err
}

func (w *writer) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

func (w *writer) Flush() {
	w.begin()
	w.core.Flush()
}

func (w *writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.size = max(w.size, 0)
	return w.core.Hijack()
}
