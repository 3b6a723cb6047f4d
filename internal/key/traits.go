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
var proxyHeaders = [...]string{
	"X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Proto",
	"X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Url-Scheme", "Forwarded",
}

const forwardedAt = len(proxyHeaders) - 1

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
	proxy   uint8        // its place in proxyHeaders, if it is Proxied
	next    *knownHeader // with the same signature
}

type credential struct {
	name  string
	lines []string
}

// Scanner recognises request headers by name.
type Scanner struct {
	// initials has a bit for the first letter of each known name, by its length. It rules out most other
	// names, and is small enough to stay in the processor's cache.
	initials    [32]uint32
	bySignature [512]*knownHeader
	usual       []string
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
	for i, name := range proxyHeaders {
		s.add(Proxied, name)
		s.find(name).proxy = uint8(i)
	}
	return s
}

func (s *Scanner) add(traits Traits, names ...string) {
	for _, name := range names {
		if known := s.find(name); known != nil {
			known.traits |= traits
		} else if name != "" {
			s.initials[len(name)%len(s.initials)] |= 1 << (name[0] % 32)
			slot := s.slot(name)
			*slot = &knownHeader{name: http.CanonicalHeaderKey(name), traits: traits, next: *slot}
		}
	}
}

// slot goes by a name's length and its ends in either case.
func (s *Scanner) slot(name string) **knownHeader {
	first, last := uint(name[0]|0x20), uint(name[len(name)-1]|0x20)
	return &s.bySignature[(uint(len(name))*73+first*19+last)%uint(len(s.bySignature))]
}

func (s *Scanner) find(name string) *knownHeader {
	if name == "" {
		return nil
	}
	return (*s.slot(name)).find(name)
}

func (known *knownHeader) find(name string) *knownHeader {
	for known != nil && (len(known.name) != len(name) || !strings.EqualFold(known.name, name)) {
		known = known.next
	}
	return known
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
	for _, known := range s.bySignature {
		for ; known != nil; known = known.next {
			if known.traits&Credentialed != 0 {
				names = append(names, known.name)
			}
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

// Scan reads a request's headers once, into a zero Survey. It keeps the credentials for MixCredentials,
// and a proxy's headers for Variant. Cookies that the filter drops count for nothing.
func (b *Builder) Scan(found *Survey, s *Scanner, r *http.Request, cookies *CookieFilter) {
	b.credentials, b.cookies, b.proxied = b.credentials[:0], cookies, 0
	if hasCertificate(r) {
		found.Traits = Authorized | Certified
	}
	for name, lines := range r.Header {
		if name == "" || s.initials[len(name)%len(s.initials)]&(1<<(name[0]%32)) == 0 {
			continue
		}
		known := *s.slot(name)
		if known == nil || len(lines) == 0 {
			continue
		}
		exact := known.name == name
		if !exact {
			if known = known.find(name); known == nil {
				continue
			}
			exact = known.name == name
		}
		if known.traits&Credentialed != 0 && !b.noteCredential(found, known, lines) {
			continue
		}
		found.Traits |= known.traits
		if known.traits&Proxied != 0 && exact {
			b.proxy[known.proxy] = lines
			b.proxied |= 1 << known.proxy
		}
		if known.traits&Negotiates != 0 && exact {
			if found.Accept = lines; strings.HasPrefix(lines[0], turboStream) {
				found.Traits |= Fragment
			}
		}
	}
}

// noteCredential keeps a credential, unless it consists of cookies that do not count.
func (b *Builder) noteCredential(found *Survey, known *knownHeader, lines []string) bool {
	if known.traits == Cookie && !b.cookies.keepsAny(lines) {
		return false
	}
	found.Carried |= known.carried
	b.credentials = append(b.credentials, credential{known.name, lines})
	return true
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
