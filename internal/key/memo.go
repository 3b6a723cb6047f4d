package key

import "slices"

// maxMemoLine is the longest line that a memo keeps alive.
const maxMemoLine = 256

// memo remembers recent variant digests, each with all that went into it. Nearly all requests come
// through the same proxy with the same few values, and their SHA-256 would add a fifth to a hit.
type memo struct {
	entries [4]struct {
		of     selection
		digest [digestLength]byte
	}
	next int // the entry to replace
}

// selection is the headers that choose a variant, as the request spelled them.
type selection struct {
	vary    []string
	proxied uint8      // a set of proxyHeaders
	lines   [][]string // of each header in vary, then of each in proxied
}

// recall returns the digest of a selection, or nil.
func (m *memo) recall(s *selection) []byte {
	for i := range min(m.next, len(m.entries)) {
		e := &m.entries[i]
		if e.of.proxied == s.proxied && slices.Equal(e.of.vary, s.vary) && slices.EqualFunc(e.of.lines, s.lines, slices.Equal) {
			return e.digest[:]
		}
	}
	return nil
}

// remember copies a selection into an entry's own slices, which it reuses.
func (m *memo) remember(s *selection, digest []byte) {
	long := func(line string) bool { return len(line) > maxMemoLine }
	if len(digest) == 0 || slices.ContainsFunc(s.lines, func(lines []string) bool { return slices.ContainsFunc(lines, long) }) {
		return
	}
	e := &m.entries[m.next%len(m.entries)]
	m.next++
	e.digest, e.of.proxied, e.of.vary = [digestLength]byte(digest), s.proxied, append(e.of.vary[:0], s.vary...)
	e.of.lines = slices.Grow(e.of.lines[:0], len(s.lines))[:len(s.lines)]
	for i, lines := range s.lines {
		e.of.lines[i] = append(e.of.lines[i][:0], lines...)
	}
}
