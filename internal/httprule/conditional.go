package httprule

import (
	"net/http"
	"strings"
	"time"
)

// Limits on a Range field that the cache answers itself.
const (
	MaxRanges     = 16
	MaxRangeBytes = 1024
)

// NotModified reports whether a request's conditions show that the client holds the response
// with this entity tag and modification date (RFC 9110, 13.2.2).
func NotModified(request http.Header, etag string, modified []string) bool {
	if lines := request["If-None-Match"]; len(lines) > 0 {
		return MatchesETag(lines, etag)
	}
	now := time.Now()
	since, ok := ParseDate(request["If-Modified-Since"], now)
	if !ok {
		return false
	}
	changed, ok := ParseDate(modified, now)
	return ok && !changed.After(since)
}

// MatchesETag reports whether a list of entity tags holds "*" or, by weak comparison, etag
// (RFC 9110, 8.8.3.2). A backslash in a tag escapes nothing, so Members cannot split the list.
func MatchesETag(lines []string, etag string) bool {
	etag = strings.TrimPrefix(etag, "W/")
	for _, line := range lines {
		start, quoted := 0, false
		for i := 0; i <= len(line); i++ {
			if i < len(line) && (quoted || line[i] != ',') {
				quoted = quoted != (line[i] == '"')
				continue
			}
			tag := Trim(line[start:i])
			if tag == "*" || etag != "" && strings.TrimPrefix(tag, "W/") == etag {
				return true
			}
			start = i + 1
		}
	}
	return false
}

// CompareValidators tells whether two responses describe one representation, by their entity tags
// or else their modification dates. known is false if they have neither kind in common.
func CompareValidators(a, b http.Header) (same, known bool) {
	if x, y := First(a, "Etag"), First(b, "Etag"); x != "" && y != "" {
		return strings.TrimPrefix(x, "W/") == strings.TrimPrefix(y, "W/"), true
	}
	now := time.Now()
	x, okX := ParseDate(a["Last-Modified"], now)
	y, okY := ParseDate(b["Last-Modified"], now)
	known = okX && okY
	return known && x.Equal(y), known
}

// RangeTooLong reports whether a Range field is above the limits.
func RangeTooLong(lines []string) bool {
	size, count := 0, 0
	for _, line := range lines {
		size += len(line)
		count += strings.Count(line, ",") + 1
	}
	return size > MaxRangeBytes || count > MaxRanges
}

// ByteRanges returns a Range field as one line with its unit in lower case. It returns false
// for any unit but bytes, which a server ignores (RFC 9110, 14.2).
func ByteRanges(lines []string) (string, bool) {
	const unit = "bytes="
	line := strings.Join(lines, ",")
	if !HasPrefixFold(line, unit) {
		return "", false
	}
	return unit + line[len(unit):], true
}

// Conditions are the request headers that can make a handler send less than the whole response.
var Conditions = []string{"If-None-Match", "If-Modified-Since", "If-Range", "Range"}

// WithoutConditions returns a copy of a request's header that asks for the whole response.
func WithoutConditions(h http.Header) http.Header {
	if h = h.Clone(); h == nil {
		h = http.Header{}
	}
	for _, name := range Conditions {
		delete(h, name)
	}
	return h
}
