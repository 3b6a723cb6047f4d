package key

import (
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Variant tells the variants of the finished key apart. It returns a digest of the headers named in
// vary and of a proxy's headers, which is empty when there are none of either, and the key of that
// variant. Both are valid until the Builder's next call.
func (b *Builder) Variant(h http.Header, vary []string, traits Traits) (digest, key []byte) {
	b.key, b.hashed = append(b.key[:b.baseEnd], '~'), b.hashed[:0]
	b.MixHeaders(h, vary)
	if traits&Proxied != 0 {
		b.mixProxy(h)
	}
	if len(b.hashed) > 0 {
		b.key = appendDigest(b.key, b.hashed)
	}
	return b.key[b.baseEnd+1:], b.key[b.baseStart:]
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
	for _, name := range proxyHeaders {
		if len(h[name]) > 0 {
			b.mixHeader(h, name)
		}
	}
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
