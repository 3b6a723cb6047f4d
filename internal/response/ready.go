package response

import (
	"net/http"
	"slices"
	"time"
	"unsafe"

	"github.com/routecache/routecache/internal/seam"
)

// readyLines is how many header lines a Ready has room for, besides Age.
const readyLines = 8

// Ready is a fresh hit for a plain GET, worked out once and kept in one piece of memory. Its lines are
// lent as a form's are. The zero Ready fits nothing.
type Ready struct {
	status, count int32
	body          []byte
	ends          [readyLines]uint8 // of each name's lines
	names         [readyLines]string
	lent, lines   [readyLines]string
}

// MakeReady fills in a zero Ready, unless the response has too many headers. finish does to the header
// what would be done to it as it leaves.
func (r *Response) MakeReady(ready *Ready, finish func(http.Header)) {
	if slices.ContainsFunc(r.Fields, func(f Field) bool { return len(f.Values) == 0 }) { // it removes another's header
		return
	}
	h := make(http.Header, readyLines)
	r.SetHeaders(h, &View{Aged: true})
	finish(h)
	delete(h, "Age")
	end := 0
	for name, lines := range h {
		if end+len(lines) > readyLines {
			return
		}
		end += copy(ready.lines[end:], lines)
		ready.names[ready.count], ready.ends[ready.count] = name, uint8(end)
		ready.count++
	}
	ready.status, ready.body, ready.lent = int32(r.Status), r.Body, ready.lines
}

// Fits reports whether Send gives the same response as the Response's own, after middleware has set h.
func (r *Ready) Fits(h http.Header) bool {
	// Comparing the strings' words finds any assignment, and reads none of their text.
	type words = [2 * readyLines]uintptr
	if r.status == 0 || *(*words)(unsafe.Pointer(&r.lent)) != *(*words)(unsafe.Pointer(&r.lines)) {
		return false
	}
	return len(h) == 0 || r.isApartFrom(h)
}

func (r *Ready) isApartFrom(h http.Header) bool {
	for name := range h {
		switch name {
		case "Vary", "Cache-Control", "Set-Cookie", "Expires", "Content-Encoding", "Access-Control-Allow-Origin":
			return false // other headers depend on these
		}
		if slices.Contains(r.names[:r.count], name) {
			return false
		}
	}
	return true
}

// Send writes the response to w, whose header is h.
func (r *Ready) Send(w http.ResponseWriter, h http.Header, age time.Duration) {
	start := uint8(0)
	for i, name := range r.names[:r.count] {
		end := r.ends[i]
		h[name], start = r.lent[start:end:end], end
	}
	h["Age"] = ageHeader(age)
	if w.WriteHeader(int(r.status)); len(r.body) > 0 {
		_, _ = w.Write(r.body) // an error means that the client has gone
	} else {
		seam.Commit(w)
	}
}
