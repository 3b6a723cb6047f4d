package key

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Traits says which kinds of header a request has, so that a plain request skips all work on them.
type Traits uint16

// The traits of a request.
const (
	Authorized   Traits = 1 << iota // a credential other than a cookie
	Cookie                          // cookies, where they count as credentials
	Conditional                     // If-None-Match or If-Modified-Since
	Precondition                    // If-Match or If-Unmodified-Since
	Ranged                          // Range
	Upgrade                         // asks to leave HTTP
	Proxied                         // says what URL the client of a proxy used
	Directed                        // Cache-Control or Pragma

	Credentialed = Authorized | Cookie
)

// defaultCredentials are the headers that identify a caller unless the configuration says otherwise.
var defaultCredentials = []string{
	"Authorization", "Proxy-Authorization", "Cookie", "Api-Key", "Apikey", "X-Api-Key", "X-Api-Token",
	"X-Auth-Token", "X-Access-Token", "X-Session-Id", "X-Session-Token", "Private-Token",
	"X-Amz-Security-Token", "X-Goog-Api-Key", "X-Goog-Iap-Jwt-Assertion", "Cf-Access-Jwt-Assertion",
	"Remote-User", "X-User-Id", "X-Forwarded-User", "X-Forwarded-Email", "X-Forwarded-Access-Token",
	"X-Forwarded-Client-Cert", "X-Auth-Request-User", "X-Auth-Request-Email",
}

// proxyHeaders tell a handler the scheme, host or prefix that the client used. Handlers build
// links and redirects from them, so they select a variant as if Vary named them.
var proxyHeaders = []string{
	"X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Proto",
	"X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Url-Scheme",
}

type knownHeader struct {
	name   string
	traits Traits
}

type credential struct {
	name  string
	lines []string
}

// Scanner recognises request headers by name.
type Scanner struct {
	byLength [][]knownHeader
}

// NewScanner returns a Scanner whose credentials are the default ones, with more and without fewer.
func NewScanner(more, fewer []string) *Scanner {
	s := &Scanner{}
	for _, name := range slices.Concat(defaultCredentials, more) {
		switch {
		case httprule.HasMember(fewer, name):
		case strings.EqualFold(name, "Cookie"):
			s.add(Cookie, name)
		default:
			s.add(Authorized, name)
		}
	}
	s.add(Conditional, "If-None-Match", "If-Modified-Since")
	s.add(Precondition, "If-Match", "If-Unmodified-Since")
	s.add(Ranged, "Range")
	s.add(Upgrade, "Upgrade")
	s.add(Directed, "Cache-Control", "Pragma")
	s.add(Proxied, "Forwarded")
	s.add(Proxied, proxyHeaders...)
	return s
}

func (s *Scanner) add(traits Traits, names ...string) {
	for _, name := range names {
		for len(s.byLength) <= len(name) {
			s.byLength = append(s.byLength, nil)
		}
		if known := s.find(name); known != nil {
			known.traits |= traits
			continue
		}
		s.byLength[len(name)] = append(s.byLength[len(name)], knownHeader{http.CanonicalHeaderKey(name), traits})
	}
}

func (s *Scanner) find(name string) *knownHeader {
	if name == "" || len(name) >= len(s.byLength) {
		return nil
	}
	candidates := s.byLength[len(name)]
	for i := range candidates {
		known := &candidates[i]
		if known.name[0]|0x20 == name[0]|0x20 && (known.name == name || strings.EqualFold(known.name, name)) {
			return known
		}
	}
	return nil
}

// IsCredential reports whether the named header identifies a caller.
func (s *Scanner) IsCredential(name string) bool {
	known := s.find(name)
	return known != nil && known.traits&Credentialed != 0
}

func hasCertificate(r *http.Request) bool { return r.TLS != nil && len(r.TLS.PeerCertificates) > 0 }

// Scan reads a request's headers once. It keeps the credentials for MixCredentials.
func (b *Builder) Scan(s *Scanner, r *http.Request) Traits {
	var traits Traits
	b.credentials = b.credentials[:0]
	if hasCertificate(r) {
		traits = Authorized
	}
	if len(r.Header) == 0 {
		return traits
	}
	for name, lines := range r.Header {
		if known := s.find(name); known != nil && len(lines) > 0 {
			traits |= known.traits
			if known.traits&Credentialed != 0 {
				b.credentials = append(b.credentials, credential{known.name, lines})
			}
		}
	}
	return traits
}

// MixCredentials makes what Scan found, and the client's certificate, part of the digest.
func (b *Builder) MixCredentials(r *http.Request) {
	slices.SortFunc(b.credentials, func(x, y credential) int { return strings.Compare(x.name, y.name) })
	for _, c := range b.credentials {
		b.Mix(headerName, c.name)
		for _, line := range c.lines {
			b.Mix(headerValue, line)
		}
	}
	if hasCertificate(r) {
		b.hashed = appendPart(b.hashed, certificate, r.TLS.PeerCertificates[0].Raw)
	}
}
