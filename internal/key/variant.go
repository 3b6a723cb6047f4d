package key

import (
	"math/bits"
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Spelling stands in a Vary list for the URL as the client spelled it. It is no header's name.
const Spelling = ":url"

// Variant tells the variants of the finished key apart. It returns a digest of what vary names and of
// the headers behind the Selective traits, which is empty when there are none of either, and the key
// of that variant. Both are valid until the Builder's next call.
func (b *Builder) Variant(h http.Header, vary []string, traits Traits) (digest, key []byte) {
	b.key = append(b.key[:b.slotEnd], '~')
	if traits&Fragment != 0 || slices.Contains(vary, Spelling) {
		b.appendVariant(h, vary, traits)
	} else if known := b.recall(h, vary); known != nil {
		b.key = append(b.key, known...)
	} else {
		b.appendVariant(h, vary, traits)
		b.variants.remember(&b.selected, b.key[b.slotEnd+1:])
	}
	return b.key[b.slotEnd+1:], b.key[b.baseStart:]
}

// recall looks for the digest of the named headers and the proxy's in the memo.
func (b *Builder) recall(h http.Header, vary []string) []byte {
	lines := b.selected.lines[:0]
	for _, name := range vary {
		lines = append(lines, h[name])
	}
	for _, fromProxy := range b.proxyLines {
		lines = append(lines, fromProxy)
	}
	b.selected.vary, b.selected.proxied, b.selected.lines = vary, b.proxied, lines
	return b.variants.recall(&b.selected)
}

// proxyLines yields the proxy's headers that Scan found, in the order of proxyHeaders.
func (b *Builder) proxyLines(yield func(name string, lines []string) bool) {
	for left := b.proxied; left != 0; left &= left - 1 {
		if i := bits.TrailingZeros8(left); !yield(proxyHeaders[i], b.proxy[i]) {
			return
		}
	}
}

func (b *Builder) appendVariant(h http.Header, vary []string, traits Traits) {
	b.hashed = b.hashed[:0]
	for _, name := range vary {
		if name == Spelling {
			b.Mix(headerValue, b.host)
			b.Mix(sentPath, b.target)
		} else {
			b.mixHeader(name, h[name])
		}
	}
	for name, lines := range b.proxyLines {
		if name == proxyHeaders[forwardedAt] {
			b.hashed = appendForwarded(b.hashed, lines)
		} else {
			b.mixHeader(name, lines)
		}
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
}

// IsFurther reports whether a key came from Variant, given the finished key that it was built on.
func IsFurther(key, base string) bool {
	return base != "" && strings.HasPrefix(key, base) && strings.Contains(key[len(base):], "~")
}

// Respelled reports whether the client's URL has a query, or differs in any way from the key's.
func (b *Builder) Respelled() bool {
	url := b.URL()
	path := len(url) - len(b.target)
	host := path - len(b.host)
	return host < 1 || url[host-1] != '/' || string(url[host:path]) != b.host || string(url[path:]) != b.target || strings.Contains(b.target, "?")
}

func (b *Builder) mixPresent(h http.Header, names []string) {
	for _, name := range names {
		if lines := h[name]; len(lines) > 0 {
			b.mixHeader(name, lines)
		}
	}
}

// CopyProxyHeaders gives dst the headers by which a proxy described the URL of src.
func CopyProxyHeaders(dst, src http.Header) {
	for _, name := range proxyHeaders {
		if lines := src[name]; len(lines) > 0 {
			dst[name] = lines
		}
	}
}

// appendForwarded leaves out the client's address (RFC 7239), which must not split the cache.
func appendForwarded(dst []byte, lines []string) []byte {
	for element := range httprule.Members(lines) {
		for pair := range strings.SplitSeq(element, ";") {
			pair = strings.TrimSpace(pair)
			if !httprule.HasPrefixFold(pair, "for=") && !httprule.HasPrefixFold(pair, "by=") {
				dst = appendPart(dst, headerValue, pair)
			}
		}
	}
	return dst
}

// mixHeader mixes in one header, so that lines are joined, space around commas is dropped, and
// an absent header differs from an empty one (RFC 9111, 4.1).
func (b *Builder) mixHeader(name string, lines []string) {
	b.Mix(headerName, name)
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
