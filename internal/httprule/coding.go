package httprule

import (
	"net/http"
	"strings"
)

// Coding is a content coding that the cache can produce. Of two that a client likes equally,
// the later constant wins.
type Coding uint8

// The codings, and their number.
const (
	Identity Coding = iota
	Gzip
	Zstd
	Brotli
	Codings
)

// String returns the coding's name in Content-Encoding.
func (c Coding) String() string {
	return [Codings]string{"identity", "gzip", "zstd", "br"}[c]
}

// Negotiate picks the coding that an Accept-Encoding field weighs highest (RFC 9110, 12.5.3).
// It returns Identity when the field accepts no other.
func Negotiate(lines []string) Coding {
	const unlisted = -1
	weights := [Codings]int{unlisted, unlisted, unlisted, unlisted}
	others := 0
	for member := range Members(lines) {
		name, params, _ := strings.Cut(member, ";")
		name = Trim(name)
		switch {
		case name == "*":
			others = weight(params)
		case equalFold(name, "x-gzip"):
			weights[Gzip] = weight(params)
		default:
			for c := range Codings {
				if equalFold(name, c.String()) {
					weights[c] = weight(params)
				}
			}
		}
	}
	best, top := Identity, 1
	for c := range Codings {
		w := weights[c]
		if w == unlisted {
			w = others
		}
		if w >= top {
			best, top = c, w
		}
	}
	return best
}

// weight reads "q=0.5" as thousandths. A malformed weight refuses the coding.
func weight(params string) int {
	params = Trim(params)
	if params == "" {
		return 1000
	}
	if !HasPrefixFold(params, "q=") {
		return 0
	}
	whole, fraction, _ := strings.Cut(params[2:], ".")
	if whole != "0" && whole != "1" || len(fraction) > 3 {
		return 0
	}
	w, scale := int(whole[0]-'0')*1000, 100
	for i := range len(fraction) {
		if fraction[i] < '0' || fraction[i] > '9' {
			return 0
		}
		w += int(fraction[i]-'0') * scale
		scale /= 10
	}
	return min(w, 1000)
}

// Compressible reports whether a body of this media type is worth compressing.
func Compressible(mediaType string) bool {
	if HasPrefixFold(mediaType, "image/svg") {
		return true
	}
	for _, packed := range [...]string{
		"image/", "video/", "audio/", "font/woff", "application/zip", "application/gzip",
		"application/x-gzip", "application/zstd", "application/x-7z", "application/x-bzip",
		"application/x-xz", "application/x-rar",
	} {
		if HasPrefixFold(mediaType, packed) {
			return false
		}
	}
	return true
}

// AcceptsCoding reports whether a request accepts any coding besides Identity.
func AcceptsCoding(request http.Header) bool {
	return Negotiate(request["Accept-Encoding"]) != Identity
}

// AnnouncesCoding reports whether a response's header says that its body is, or may be, encoded.
func AnnouncesCoding(h http.Header) bool {
	return len(h["Content-Encoding"]) > 0 || HasMember(h["Vary"], "Accept-Encoding")
}
