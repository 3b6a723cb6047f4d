package key

import (
	"net/http"
	"strings"
)

// Spelling is a URL exactly as one request had it. It holds all that Builder.Start reads of a request.
type Spelling struct {
	// Owner names who keyed the request, since another's filter might give another key.
	Owner uint64

	host, target string
	secure       bool
	// The router's path and query are these parts of target.
	pathStart, pathEnd, queryStart int
}

// Spell returns the spelling of r. It returns false if that takes more than limit bytes of text, or
// if the URL has been decoded or rewritten, other than by a mount.
func Spell(r *http.Request, owner uint64, limit int) (Spelling, bool) {
	path, query, _ := strings.Cut(r.RequestURI, "?")
	if path == "" || len(r.Host)+len(r.RequestURI) > limit || !strings.HasSuffix(path, r.URL.Path) || query != r.URL.RawQuery {
		return Spelling{}, false
	}
	text := strings.Clone(r.Host + r.RequestURI) // the request's own strings may be parts of longer ones
	return Spelling{
		Owner: owner, host: text[:len(r.Host)], target: text[len(r.Host):], secure: r.TLS != nil,
		pathStart: len(path) - len(r.URL.Path), pathEnd: len(path), queryStart: len(r.RequestURI) - len(query),
	}, true
}

// Spells reports whether r has this very URL. The last two comparisons are mostly of a string with
// itself, which takes no time.
func (s *Spelling) Spells(r *http.Request) bool {
	target := r.RequestURI
	return s.target == target && s.host == r.Host && s.secure == (r.TLS != nil) &&
		target[s.pathStart:s.pathEnd] == r.URL.Path && target[s.queryStart:] == r.URL.RawQuery
}
