package key

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"net/http"
)

// maxTranscript is the length above which a request has no transcript.
const maxTranscript = 1024

// Setting is what decides a request's answer besides the request itself.
type Setting struct {
	// Owner and State are the caller's own. Two settings with one Owner have the same Vary.
	Owner uint64
	State uint16
	Route string
	// Vary names the headers that may select a variant. None of them may be a credential.
	Vary []string
}

// Clear forgets what has been mixed in, so that a transcript can be made without Start.
func (b *Builder) Clear() { b.hashed, b.secrets = b.hashed[:0], b.secrets[:0] }

// Transcript copies out all that the key and the variant of a scanned request are made from, without
// parsing any of it. Two requests with one transcript get the same key and suit the same responses. What
// has been mixed in since Clear appears only as its SHA-256. sent is as for MixSent.
//
// It returns nil for a fragment request, for one that no server made, and for one that is too long.
// The result is valid until the next call.
func (b *Builder) Transcript(r *http.Request, sent string, found *Survey, in *Setting) []byte {
	uri, u := r.RequestURI, r.URL
	if uri == "" || found.Traits&Fragment != 0 {
		return nil
	}
	// The head says which of the parts below follow, and each part gives its length.
	head := uint64(found.Traits&^Conditional) | uint64(found.Carried)<<32 | uint64(b.proxied)<<16
	rewritten, mixed := sent != uri || !spells(uri, u.Path, u.RawQuery), len(b.hashed) > 0
	head |= flag(rewritten)<<24 | flag(mixed)<<25 | flag(r.TLS != nil)<<26

	t := binary.LittleEndian.AppendUint64(b.transcript[:0], head)
	t = binary.LittleEndian.AppendUint64(t, in.Owner<<16|uint64(in.State))
	t = appendText(appendText(appendText(t, in.Route), r.Host), uri)
	if rewritten {
		t = appendText(appendText(appendText(t, sent), u.Path), u.RawQuery)
	}
	t = appendLines(t, found.Accept)
	for _, name := range in.Vary {
		t = appendLines(t, r.Header[name])
	}
	if mixed {
		sum := sha256.Sum256(b.hashed)
		t = append(t, sum[:]...)
	}
	for left := b.proxied; left != 0; left &= left - 1 {
		if i := bits.TrailingZeros8(left); i == forwardedAt {
			t = appendForwarded(t, b.proxy[i])
		} else {
			t = appendLines(t, b.proxy[i])
		}
	}
	if b.transcript = t; len(t) > maxTranscript {
		return nil
	}
	return t
}

// spells reports whether uri is just this path and query.
func spells(uri, path, query string) bool {
	if query == "" {
		return uri == path
	}
	return len(uri) == len(path)+1+len(query) && uri[len(path)] == '?' && uri[:len(path)] == path && uri[len(path)+1:] == query
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// The lengths below wrap only in a transcript that is too long anyway.

func appendText(dst []byte, text string) []byte {
	return append(binary.LittleEndian.AppendUint16(dst, uint16(len(text))), text...)
}

func appendLines(dst []byte, lines []string) []byte {
	dst = binary.LittleEndian.AppendUint16(dst, uint16(len(lines)))
	for _, line := range lines {
		dst = appendText(dst, line)
	}
	return dst
}
