package response

import (
	"encoding/base64"
	"io"
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Chromium shortens a range to the length of the copy that it holds, even an encoded one, and after a 304
// cuts it from the encoded bytes. Only the whole response is safe for such a request.

// heldTag returns the tag of the copy that a browser holds when it asks for a range, or "".
func heldTag(request http.Header) string {
	if httprule.First(request, "Accept-Encoding") != "identity" { // as browsers send with a Range
		return ""
	}
	return httprule.First(request, "If-None-Match")
}

// mayHoldEncodedCopy reports whether a request for a range of the plain body, whose tag is etag, may come
// from a browser with an encoded copy.
func mayHoldEncodedCopy(w http.ResponseWriter, request http.Header, etag string, recoded bool) bool {
	held := heldTag(request)
	// Middleware may leave the plain body's tag on what it encodes.
	return held != "" && httprule.Compressible(httprule.First(w.Header(), "Content-Type")) && (held != etag || recoded || hasCloser(w))
}

// HoldsOwnCopy reports whether a request for a range comes from a browser whose copy has a tag that the
// cache made. The handler does not know that tag, and would answer the range as it stands. alike says
// that the handler's own tags look generated.
func HoldsOwnCopy(request http.Header, alike bool) bool {
	tag := heldTag(request)
	for coding := httprule.Gzip; coding < httprule.Codings; coding++ {
		if strings.HasSuffix(strings.TrimSuffix(tag, `"`), "-"+coding.String()) {
			return true
		}
	}
	return !alike && LooksGenerated(tag)
}

// LooksGenerated reports whether an entity tag has the form of those from GenerateETag, as an MD5 may too.
func LooksGenerated(tag string) bool {
	if tag = strings.Trim(strings.TrimPrefix(tag, "W/"), `"`); len(tag) != base64.RawURLEncoding.EncodedLen(etagSumBytes) {
		return false
	}
	_, err := base64.RawURLEncoding.Strict().DecodeString(tag)
	return err == nil
}

// hasCloser reports whether w, or a writer that it wraps, has to be closed. That is the only sign of
// chi's Compress in a response which it does not encode.
func hasCloser(w http.ResponseWriter) bool {
	for {
		switch outer := w.(type) {
		case io.Closer:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = outer.Unwrap()
		default:
			return false
		}
	}
}
