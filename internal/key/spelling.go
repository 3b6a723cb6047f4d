package key

import (
	"net/http"
	"strings"
)

// MaxSpellingBytes is the most text that a Spelling keeps.
const MaxSpellingBytes = 512

// Spelling is a URL exactly as one request had it, and where its key leads. It holds all that
// Builder.Start reads of a request.
type Spelling struct {
	// Place is where the store keeps the key.
	Place uint64
	// Owner names who made the key, since another's filter might make a different one.
	Owner uint64

	host, target, path, query string
	secure                    bool
}

// Spell returns the spelling of r, or nil if that takes more than limit bytes of text.
func Spell(r *http.Request, place, owner uint64, limit int) *Spelling {
	s := Spelling{place, owner, r.Host, r.RequestURI, r.URL.Path, r.URL.RawQuery, r.TLS != nil}
	if s.target == "" || len(s.host)+len(s.target)+len(s.path)+len(s.query) > min(limit, MaxSpellingBytes) {
		return nil
	}
	// The request's own strings may be parts of longer ones.
	text := strings.Clone(s.host + s.target + s.path + s.query)
	for _, part := range [...]*string{&s.host, &s.target, &s.path, &s.query} {
		*part, text = text[:len(*part)], text[len(*part):]
	}
	return new(s)
}

// Spells reports whether r has this very URL.
func (s *Spelling) Spells(r *http.Request) bool {
	return s.target == r.RequestURI && s.host == r.Host && s.path == r.URL.Path && s.query == r.URL.RawQuery &&
		s.secure == (r.TLS != nil)
}
