package response

import (
	"bytes"
	"net/http"
	"strconv"
	"time"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/seam"
)

// View is how one client is to get a response.
type View struct {
	// Note is the Cache-Status line. Without one, an Aged response is a fresh hit, and any other gets none.
	Note string
	// Age is sent if Aged is set.
	Age  time.Duration
	Aged bool
	// Unstored sends the response as the handler wrote it, with no validator added.
	Unstored bool
	// Screened says that a time-out's header map may hide compression middleware further out.
	Screened bool
	// Traits are those of the request.
	Traits key.Traits
	// Encoder compresses the body. It is nil unless the route asks for that.
	Encoder Encoder
}

// Send writes the response, or the part of it that the request asks for. It returns true if that
// made the response's Size grow.
func (r *Response) Send(w http.ResponseWriter, req *http.Request, v *View) (grew bool) {
	h := w.Header()
	// Compression middleware outside announces itself on the way in, unless a time-out hides that.
	// Lengths and ranges of the stored bytes would be wrong for what it sends.
	recoded := v.Screened && httprule.AcceptsCoding(req.Header) || len(h) > 0 && httprule.AnnouncesCoding(h)

	var f *form
	if v.Encoder != nil && !v.Unstored {
		f, grew = r.negotiate(req, v, recoded)
	} else {
		f = r.plainForm()
	}
	r.setHeaders(f, h, v)
	if recoded && r.ETag != "" && httprule.First(h, "Etag") == r.ETag && httprule.AcceptsCoding(req.Header) {
		h["Etag"] = []string{"W/" + r.ETag} // it was made from other bytes than will be sent
	}

	if v.Traits&(key.Conditional|key.Ranged) != 0 && r.sendPart(w, req, v, f.body, recoded) {
		return grew
	}
	body := f.body
	// Compression middleware labels a HEAD as it would the GET only if it sees the body, which the
	// server then drops.
	if req.Method == http.MethodHead && (!recoded || !httprule.AcceptsCoding(req.Header)) {
		if len(f.body) > 0 && !recoded {
			h.Set("Content-Length", strconv.Itoa(len(f.body)))
		}
		body = nil
	}
	w.WriteHeader(r.Status)
	if len(body) > 0 {
		_, _ = w.Write(body) // an error means that the client has gone
	} else if !v.Unstored {
		seam.Commit(w)
	}
	return grew
}

// SetHeaders is Send for a response whose status and body the framework has yet to write.
func (r *Response) SetHeaders(h http.Header, v *View) { r.setHeaders(r.plainForm(), h, v) }

// sendPart answers a conditional or range request. It returns false if the whole response is due.
func (r *Response) sendPart(w http.ResponseWriter, req *http.Request, v *View, body []byte, recoded bool) bool {
	if v.Unstored || r.Status >= 300 || !httprule.Safe(req.Method) {
		return false
	}
	h := w.Header()
	modified := r.Fields.Get("Last-Modified")
	ranged := v.Traits&key.Ranged != 0 && r.Status == http.StatusOK && req.Method == http.MethodGet
	// No range can be cut from what middleware will encode. A 304 would be wrong too: Chromium would
	// start on the part that it holds, and end the body there when it cannot get the rest.
	if ranged && recoded && httprule.AcceptsCoding(req.Header) {
		return false
	}

	if v.Traits&key.Conditional != 0 {
		etag := httprule.First(h, "Etag")
		if etag == "" {
			etag = r.Fields.First("Etag")
		}
		if ranged && mayHoldEncodedCopy(w, req.Header, etag, recoded || v.Screened) {
			return false
		}
		// Only an origin's Date may stand in for Last-Modified (RFC 9111, 4.3.2). The cache's own
		// clock cannot tell two versions made within one second apart.
		changed := modified
		if len(changed) == 0 && r.Origin {
			changed = r.Fields.Get("Date")
		}
		if httprule.NotModified(req.Header, etag, changed) {
			for _, name := range [...]string{"Content-Type", "Content-Length", "Content-Encoding", "Content-Language"} {
				delete(h, name)
			}
			// This Vary replaces that of the copy, to which compression middleware may have added.
			if httprule.AcceptsCoding(req.Header) && !r.Origin && !httprule.HasMember(h["Vary"], "Accept-Encoding") {
				h.Set("Vary", httprule.JoinVary(h["Vary"], "Accept-Encoding"))
			}
			w.WriteHeader(http.StatusNotModified)
			seam.Commit(w)
			return true
		}
	}

	if !ranged || httprule.HasMember(h["Accept-Ranges"], "none") {
		return false
	}
	ranges, ok := httprule.ByteRanges(req.Header["Range"])
	if !ok {
		return false
	}
	changed, _ := httprule.ParseDate(modified, time.Now())
	part := &http.Request{Method: http.MethodGet, Header: http.Header{"Range": {ranges}, "If-Range": req.Header["If-Range"]}}
	delete(h, "Content-Length")
	// Some compression middleware, such as chi's, does not announce itself and would encode the part.
	// It leaves alone what names a coding.
	if httprule.AcceptsCoding(req.Header) && len(h["Content-Encoding"]) == 0 && !r.Origin && !r.Fields.Has("Accept-Ranges") {
		h.Set("Content-Encoding", "identity")
	}
	http.ServeContent(w, part, "", changed, bytes.NewReader(body))
	return true
}
