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
	Fragment                        // asks for a part of a page, as htmx and its like do
	Certified                       // a client certificate, which is Authorized too
	Negotiates                      // Accept

	Credentialed = Authorized | Cookie
	// Selective traits choose a variant as if Vary named their headers.
	Selective = Proxied | Fragment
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

// FragmentHeaders make a handler send a part of a page, or its data, in place of the page.
// Applications seldom name them in Vary.
var FragmentHeaders = []string{"Hx-Request", "X-Inertia", "Turbo-Frame", "X-Requested-With", "X-Pjax", "X-Up-Target"}

// FragmentDetails say which part, and come with one of FragmentHeaders.
var FragmentDetails = []string{
	"Hx-Boosted", "Hx-History-Restore-Request", "Hx-Target", "Hx-Trigger", "Hx-Trigger-Name", "X-Inertia-Version",
	"X-Inertia-Partial-Component", "X-Inertia-Partial-Data", "X-Inertia-Partial-Except", "X-Pjax-Container",
}

// turboStream begins the Accept of a request that wants a Turbo stream rather than a page.
const turboStream = "text/vnd.turbo-stream.html"

// Carried is a set of the default credentials.
type Carried uint32

// Names returns the headers in the set.
func (c Carried) Names() (names []string) {
	for i, name := range defaultCredentials {
		if c&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

type knownHeader struct {
	name    string
	traits  Traits
	carried Carried
}

type credential struct {
	name  string
	lines []string
}

// Scanner recognises request headers by name.
type Scanner struct {
	byLength [][]knownHeader
	usual    []string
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
	for i, name := range defaultCredentials {
		if known := s.find(name); known != nil {
			known.carried = 1 << i
		}
	}
	for _, name := range slices.Concat([]string{"Authorization", "Cookie"}, more) {
		if name = http.CanonicalHeaderKey(name); s.IsCredential(name) && !slices.Contains(s.usual, name) {
			s.usual = append(s.usual, name)
		}
	}
	s.add(Fragment, FragmentHeaders...)
	s.add(Negotiates, "Accept")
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
		s.byLength[len(name)] = append(s.byLength[len(name)], knownHeader{name: http.CanonicalHeaderKey(name), traits: traits})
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

// Usual returns the credentials that the application is likely to use: Authorization and Cookie,
// unless they do not count, and those that it has named.
func (s *Scanner) Usual() []string { return s.usual }

// Credentials returns every header that identifies a caller, sorted.
func (s *Scanner) Credentials() (names []string) {
	for _, known := range slices.Concat(s.byLength...) {
		if known.traits&Credentialed != 0 {
			names = append(names, known.name)
		}
	}
	slices.Sort(names)
	return names
}

func hasCertificate(r *http.Request) bool { return r.TLS != nil && len(r.TLS.PeerCertificates) > 0 }

// Survey is what a request's headers come to.
type Survey struct {
	Traits  Traits
	Carried Carried
	Accept  []string
}

// Scan reads a request's headers once. It keeps the credentials for MixCredentials. Cookies that the
// filter drops count for nothing.
func (b *Builder) Scan(s *Scanner, r *http.Request, cookies *CookieFilter) (found Survey) {
	b.credentials, b.cookies = b.credentials[:0], cookies
	if hasCertificate(r) {
		found.Traits = Authorized | Certified
	}
	for name, lines := range r.Header {
		known := s.find(name)
		if known == nil || len(lines) == 0 || known.traits == Cookie && !cookies.keepsAny(lines) {
			continue
		}
		found.Traits |= known.traits
		if known.traits&Credentialed != 0 {
			found.Carried |= known.carried
			b.credentials = append(b.credentials, credential{known.name, lines})
		}
		if known.traits&Negotiates != 0 {
			if found.Accept = lines; strings.HasPrefix(lines[0], turboStream) {
				found.Traits |= Fragment
			}
		}
	}
	return found
}

// MixCredentials makes what Scan found, and the client's certificate, part of the digest.
func (b *Builder) MixCredentials(r *http.Request) {
	slices.SortFunc(b.credentials, func(x, y credential) int { return strings.Compare(x.name, y.name) })
	for _, c := range b.credentials {
		b.Mix(headerName, c.name)
		if c.name == "Cookie" && b.cookies.active() {
			b.scratch = b.cookies.appendKept(b.scratch[:0], c.lines)
			b.hashed = appendPart(b.hashed, headerValue, b.scratch)
			continue
		}
		for _, line := range c.lines {
			b.Mix(headerValue, line)
		}
	}
	if hasCertificate(r) {
		b.hashed = appendPart(b.hashed, certificate, r.TLS.PeerCertificates[0].Raw)
	}
}
