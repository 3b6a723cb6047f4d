package key

import (
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Spelling stands in a Vary list for the query as the client spelled it. It is no header's name.
const Spelling = ":query"

// Variant tells the variants of the finished key apart. It returns a digest of what vary names and of
// the headers behind the Selective traits, which is empty when there are none of either, and the key
// of that variant. Both are valid until the Builder's next call.
func (b *Builder) Variant(h http.Header, vary []string, traits Traits) (digest, key []byte) {
	b.key, b.hashed = append(b.key[:b.slotEnd], '~'), b.hashed[:0]
	for _, name := range vary {
		if name == Spelling {
			b.Mix(sentQuery, b.query)
		} else {
			b.mixHeader(h, name)
		}
	}
	if traits&Proxied != 0 {
		b.mixProxy(h)
	}
	if traits&Fragment != 0 {
		b.mixPresent(h, FragmentHeaders)
		b.mixPresent(h, FragmentDetails)
		if strings.HasPrefix(httprule.First(h, "Accept"), turboStream) {
			b.Mix(headerName, turboStream)
		}
	}
	if len(b.hashed) > 0 {
		b.key = appendDigest(b.key, b.hashed)
	}
	return b.key[b.slotEnd+1:], b.key[b.baseStart:]
}

// IsFurther reports whether a key came from Variant, given the finished key that it was built on.
func IsFurther(key, base string) bool {
	rest, ok := strings.CutPrefix(key, base)
	return ok && base != "" && strings.Contains(rest, "~")
}

// HasQuery reports whether the client sent a query.
func (b *Builder) HasQuery() bool { return b.query != "" }

func (b *Builder) mixPresent(h http.Header, names []string) {
	for _, name := range names {
		if len(h[name]) > 0 {
			b.mixHeader(h, name)
		}
	}
}

// CopyProxyHeaders gives dst the headers by which a proxy described the URL of src.
func CopyProxyHeaders(dst, src http.Header) {
	for _, name := range append([]string{"Forwarded"}, proxyHeaders...) {
		if lines := src[name]; len(lines) > 0 {
			dst[name] = lines
		}
	}
}

func (b *Builder) mixProxy(h http.Header) {
	b.mixPresent(h, proxyHeaders)
	// Forwarded also carries the client's address (RFC 7239), which must not split the cache.
	for element := range httprule.Members(h["Forwarded"]) {
		for pair := range strings.SplitSeq(element, ";") {
			pair = strings.TrimSpace(pair)
			if !httprule.HasPrefixFold(pair, "for=") && !httprule.HasPrefixFold(pair, "by=") {
				b.Mix(headerValue, pair)
			}
		}
	}
}

// mixHeader mixes in one header, so that lines are joined, space around commas is dropped, and
// an absent header differs from an empty one (RFC 9111, 4.1).
func (b *Builder) mixHeader(h http.Header, name string) {
	b.Mix(headerName, name)
	lines := h[name]
	if len(lines) == 0 {
		return
	}
	b.Mix(headerValue, "")
	caseless := name == "Accept-Encoding" || name == "Accept-Language" || name == "Accept-Charset"
	for member := range httprule.Members(lines) {
		if !caseless {
			b.Mix(headerValue, member)
			continue
		}
		b.scratch = b.scratch[:0]
		for i := range len(member) {
			switch c := member[i]; {
			case 'A' <= c && c <= 'Z':
				b.scratch = append(b.scratch, c+'a'-'A')
			case c != ' ' && c != '\t':
				b.scratch = append(b.scratch, c)
			}
		}
		b.hashed = appendPart(b.hashed, headerValue, b.scratch)
	}
}
