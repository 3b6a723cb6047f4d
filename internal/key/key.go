// Package key turns a request into the text that identifies its response.
//
// A key is the request's canonical URL, followed by "#" and a SHA-256 digest when anything else
// selects the response: credentials, an identity, named headers, a body. Those never appear in
// a key in any other form.
package key

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"net/http"
	"net/url"
	"strings"
)

// Limits above which a request gets no key.
const (
	MaxURLBytes = 8 << 10
	MaxParams   = 1000
)

// Builder builds one key at a time. It reuses its buffers, so it does not allocate once warm.
type Builder struct {
	key         []byte
	host        string // with secure, what key[:originEnd] was made from
	secure      bool
	originEnd   int
	urlEnd      int
	baseStart   int
	baseEnd     int
	slotEnd     int
	hashed      []byte // what the digest will cover
	scratch     []byte
	params      []param
	credentials []credential
	cookies     *CookieFilter
	proxy       [len(proxyHeaders)][]string
	proxied     uint8 // which of proxy the request has
	selected    selection
	variants    memo
	target      string // the path and query as the client spelled them
	transcript  []byte
	secrets     []byte // the query's credentials, as they stand in the URL
}

// Part labels a value under the digest, so that equal text in two roles gives two keys.
type Part byte

// The parts that a caller may mix in.
const (
	Method Part = iota
	Body
	Identity
	custom
	headerName
	headerValue
	certificate
	rewrittenPath
	sentQuery
	secretParams
	sentPath
)

// Start begins the key of r with its URL, keeping the query parameters that filter lets
// through. It returns false when the URL is above the limits.
func (b *Builder) Start(r *http.Request, filter *Filter) bool {
	b.hashed, b.secrets, b.baseStart = b.hashed[:0], b.secrets[:0], 0
	u := r.URL
	path, query := sentTarget(r)
	if len(r.Host)+max(len(path), len(u.Path))+max(len(query), len(u.RawQuery)) > MaxURLBytes {
		return false
	}

	if b.target = r.RequestURI; b.target == "" {
		b.target = u.RequestURI()
	}
	b.startKey(r)
	b.key = appendPath(b.key, path)
	// A mount only strips a prefix, which the path as sent still has. Any other change is a
	// rewrite, which may depend on more than the URL: both forms count.
	if path != u.Path {
		b.scratch = appendUnescaped(b.scratch[:0], path)
		if cut := len(b.scratch) - len(u.Path); cut < 0 || string(b.scratch[cut:]) != u.Path {
			b.Mix(rewrittenPath, u.Path)
		}
	}
	pathEnd, ok := len(b.key), true
	if query != "" && query != u.RawQuery {
		ok = b.appendQuery(query, filter)
		b.Mix(sentQuery, string(b.key[pathEnd:]))
		b.key = b.key[:pathEnd]
	}
	ok = ok && b.appendQuery(u.RawQuery, filter)
	b.urlEnd = len(b.key)
	return ok
}

// MixSent keeps apart the requests that middleware has given one RequestURI. uri is the one that the
// client sent.
func (b *Builder) MixSent(uri string) {
	if uri == "" || uri == b.target {
		return
	}
	path, query, _ := strings.Cut(uri, "?")
	if b.Mix(sentPath, path); !strings.HasSuffix(b.target, "?"+query) {
		b.Mix(sentQuery, query)
	}
}

// Mix makes a value part of the key's digest.
func (b *Builder) Mix(part Part, value string) {
	b.hashed = appendPart(b.hashed, part, value)
}

// MixBytes is Mix for a large value.
func (b *Builder) MixBytes(part Part, value []byte) {
	sum := sha256.Sum256(value)
	b.hashed = appendPart(b.hashed, part, sum[:])
}

// MixHeaders makes the named request headers, normalised, part of the digest.
func (b *Builder) MixHeaders(h http.Header, names []string) {
	for _, name := range names {
		b.mixHeader(name, h[name])
	}
}

// ReplaceURL makes text stand for the URL and for all that was mixed in so far.
func (b *Builder) ReplaceURL(text string) {
	b.baseStart, b.hashed = b.urlEnd, appendPart(b.hashed[:0], custom, text)
}

// Finish returns the key, which is valid until the next Start.
func (b *Builder) Finish() []byte {
	b.key = b.key[:b.urlEnd]
	if len(b.hashed) > 0 {
		b.key = appendDigest(append(b.key, '#'), b.hashed)
	}
	b.baseEnd, b.slotEnd = len(b.key), len(b.key)
	return b.key[b.baseStart:]
}

// Slot returns the finished key with a suffix from Suffix, or with none. Variant then builds on that.
func (b *Builder) Slot(suffix string) []byte {
	b.key = append(b.key[:b.baseEnd], suffix...)
	b.slotEnd = len(b.key)
	return b.key[b.baseStart:]
}

// Suffix returns the ending for keys whose entries are kept apart by text. No request's own key has it.
func Suffix(text string) string {
	const length = 2 + 16 // 96 bits, of text that no client chooses
	return string(appendDigest([]byte("#@"), []byte(text))[:length])
}

// URL returns the canonical URL of the current key.
func (b *Builder) URL() []byte { return b.key[:b.urlEnd] }

// HasSecretParam reports whether the current key's query carries a credential.
func (b *Builder) HasSecretParam() bool { return len(b.secrets) > 0 }

// MixSecretParams keeps those credentials in the key after ReplaceURL.
func (b *Builder) MixSecretParams() {
	if b.HasSecretParam() {
		b.hashed = appendPart(b.hashed, secretParams, b.secrets)
	}
}

// Oversized reports whether an unusual request has grown the buffers too far to keep them.
func (b *Builder) Oversized() bool {
	return cap(b.hashed)+cap(b.scratch)+cap(b.secrets)+cap(b.transcript) > 16*MaxURLBytes
}

func appendPart[T string | []byte](dst []byte, part Part, value T) []byte {
	dst = binary.AppendUvarint(append(dst, byte(part)), uint64(len(value)))
	return append(dst, value...)
}

// digestLength is that of a SHA-256 in base64.
const digestLength = 43

func appendDigest(dst, data []byte) []byte {
	sum := sha256.Sum256(data)
	return base64.RawURLEncoding.AppendEncode(dst, sum[:])
}

// sentTarget returns the path and query as the client sent them, before any mount or rewrite.
func sentTarget(r *http.Request) (path, query string) {
	target := r.RequestURI
	if target == "" {
		return r.URL.EscapedPath(), r.URL.RawQuery
	}
	if i := strings.IndexByte(target, '?'); i >= 0 {
		target, query = target[:i], target[i+1:]
	}
	if target != "" && target[0] == '/' {
		return target, query
	}
	_, rest, _ := strings.Cut(target, "://") // the absolute form (RFC 9112, 3.2.2)
	if i := strings.IndexByte(rest, '/'); i >= 0 {
		return rest[i:], query
	}
	return "", query
}

// SentPath returns the decoded path as the client sent it, before any mount or rewrite.
func SentPath(r *http.Request) string {
	path, _ := sentTarget(r)
	if strings.IndexByte(path, '%') < 0 {
		return path
	}
	if decoded, err := url.PathUnescape(path); err == nil {
		return decoded
	}
	return path
}

// SameHost reports whether u, which has a host, names the host that r was sent to. A proxy in
// front may have ended TLS, so either default port is ignored.
func SameHost(r *http.Request, u *url.URL) bool {
	bare := func(host string) string { return strings.TrimSuffix(strings.TrimSuffix(host, ":80"), ":443") }
	return strings.EqualFold(bare(r.Host), bare(u.Host))
}

// startKey begins the key with the request's scheme and host, unless the last one began with those.
func (b *Builder) startKey(r *http.Request) {
	secure := r.TLS != nil || r.RequestURI == "" && r.URL.Scheme == "https"
	if b.originEnd == 0 || secure != b.secure || r.Host != b.host {
		b.key = appendOrigin(b.key[:0], secure, r.Host)
		b.originEnd, b.secure, b.host = len(b.key), secure, r.Host
	}
	b.key = b.key[:b.originEnd]
}

func appendOrigin(dst []byte, secure bool, host string) []byte {
	if secure {
		dst, host = append(dst, "https://"...), strings.TrimSuffix(host, ":443")
	} else {
		dst, host = append(dst, "http://"...), strings.TrimSuffix(host, ":80")
	}
	if all(host, inHost) {
		return append(dst, host...)
	}
	for i := range len(host) {
		c := host[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = appendByte(dst, c, inHost)
	}
	return dst
}

// appendPath writes escapes in upper case and escapes what may not stand raw. It decodes
// nothing: routers tell "/a%2Fb" from "/a/b", and Echo and chi even "/%61" from "/a".
func appendPath(dst []byte, path string) []byte {
	if path == "" {
		return append(dst, '/')
	}
	if all(path, inPath) {
		return append(dst, path...)
	}
	for i := 0; i < len(path); i++ {
		if c, ok := escapeAt(path, i); ok {
			dst = appendEscape(dst, c)
			i += 2
		} else {
			dst = appendByte(dst, path[i], inPath)
		}
	}
	return dst
}
