// Package httprule parses the header fields that govern caching and applies the rules of
// RFC 9110, RFC 9111, RFC 5861, RFC 9213 and RFC 9875 to them. It keeps no state.
package httprule

import (
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/dunglas/httpsfv"
)

// MaxVaryNames is the longest Vary list that a stored response may have.
const MaxVaryNames = 32

// Members yields the members of a list field that may be split over several lines
// (RFC 9110, 5.6.1). It trims each member, skips empty ones, and keeps quoted commas.
func Members(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			for line != "" {
				var member string
				member, line = CutMember(line)
				if member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

// CutMember splits a list at its first comma outside quotes, and trims the first part.
func CutMember(line string) (member, rest string) {
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return Trim(line[:i]), line[i+1:]
		}
	}
	return Trim(line), ""
}

// Trim removes the spaces and tabs around s.
func Trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

// HasMember reports whether a list field holds a token, in any letter case.
func HasMember(lines []string, token string) bool {
	for member := range Members(lines) {
		if equalFold(member, token) {
			return true
		}
	}
	return false
}

// IsToken reports whether s can be a method or a field name (RFC 9110, 5.6.2).
func IsToken(s string) bool {
	for i := range len(s) {
		if !inToken[s[i]] {
			return false
		}
	}
	return s != ""
}

var inToken = func() (table [256]bool) {
	for c := range table {
		table[c] = !isDelimiter(rune(c))
	}
	return table
}()

func isDelimiter(r rune) bool {
	switch r {
	case '"', '(', ')', ',', '/', ':', ';', '<', '=', '>', '?', '@', '[', '\\', ']', '{', '}':
		return true
	}
	return r <= ' ' || r >= 0x7f
}

// Vary returns the distinct names in a Vary field, canonical and sorted. It returns false when
// no request can match: the list holds "*" or what is no field name, or has more than
// MaxVaryNames names.
func Vary(lines []string) (names []string, ok bool) {
	for member := range Members(lines) {
		name := http.CanonicalHeaderKey(member)
		if slices.Contains(names, name) {
			continue
		}
		if name == "*" || !IsToken(name) || len(names) == MaxVaryNames {
			return nil, false
		}
		names = append(names, name)
	}
	slices.Sort(names)
	return names, true
}

var hopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

// HopByHop reports whether a field always describes one connection or one proxy, and so is never
// stored (RFC 9111, 3.1). Names listed in Connection are the others.
func HopByHop(name string) bool {
	return slices.ContainsFunc(hopByHop, func(known string) bool { return equalFold(known, name) })
}

// HidesHeader reports whether a request's Connection field makes a proxy drop a header that could
// choose the response (RFC 9110, 7.6.1).
func HidesHeader(request http.Header) bool {
	for name := range Members(request["Connection"]) {
		name = http.CanonicalHeaderKey(name)
		if len(request[name]) > 0 && !HopByHop(name) && name != "Http2-Settings" {
			return true
		}
	}
	return false
}

// Safe reports whether a method only reads (RFC 9110, 9.2.1). An unknown method is not safe.
func Safe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "QUERY", "":
		return true
	}
	return false
}

// Endless reports whether a media type is that of a response that does not end by itself.
func Endless(mediaType string) bool {
	return HasPrefixFold(mediaType, "text/event-stream") || HasPrefixFold(mediaType, "multipart/x-mixed-replace")
}

// equalFold compares s with ASCII text in any letter case. Without the lengths, "ſ" would pass for "s".
func equalFold(s, ascii string) bool { return len(s) == len(ascii) && strings.EqualFold(s, ascii) }

// HasPrefixFold is strings.HasPrefix in any letter case.
func HasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

// Groups returns the strings in a Cache-Groups or Cache-Group-Invalidation field (RFC 9875).
// Go strings that are put in quotes often make no Structured Fields list. Each member then counts as
// it stands, since a group that is overlooked would keep an old response alive.
func Groups(lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	list, err := httpsfv.UnmarshalList(lines)
	var groups []string
	if err != nil {
		for member := range Members(lines) {
			name := strings.Trim(member, `"`)
			if quoted, err := strconv.QuotedPrefix(member); err == nil {
				name, _ = strconv.Unquote(quoted)
			}
			if name != "" {
				groups = append(groups, name)
			}
		}
		return groups
	}
	for _, member := range list {
		if item, ok := member.(httpsfv.Item); ok {
			if name, ok := item.Value.(string); ok && name != "" {
				groups = append(groups, name)
			} else if token, ok := item.Value.(httpsfv.Token); ok { // its quotes were forgotten
				groups = append(groups, string(token))
			}
		}
	}
	return groups
}

// First returns the first line of a field by its canonical name, or "".
func First(h http.Header, name string) string {
	if lines := h[name]; len(lines) > 0 {
		return lines[0]
	}
	return ""
}

// JoinVary returns the lines of a Vary and further names as one line. nginx 1.22 reads only the last of several.
func JoinVary(lines []string, names string) string {
	return strings.Join(slices.DeleteFunc(append(slices.Clone(lines), names), func(line string) bool { return line == "" }), ", ")
}
