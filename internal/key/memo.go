package key

import "slices"

// maxMemoLine is the longest line that a memo keeps alive.
const maxMemoLine = 256

// memo remembers recent variant digests, each with all that went into it. Nearly all requests come
// through the same proxy with the same few values, and their SHA-256 would add a third to a hit.
type memo struct {
	inputs  []input // of the digest that is wanted
	entries [4]struct {
		inputs []input
		digest [digestLength]byte
	}
	next int // the entry to replace
}

// input is a header's name, or one of its lines as the request spelled it.
type input struct {
	text string
	role role
}

type role uint8

const (
	varyName role = iota
	proxyName
	headerLine
)

func (m *memo) add(role role, name string, lines []string) {
	m.inputs = append(m.inputs, input{name, role})
	for _, line := range lines {
		m.inputs = append(m.inputs, input{line, headerLine})
	}
}

// recall returns the digest of the inputs, or nil.
func (m *memo) recall() []byte {
	for i := range m.entries {
		if e := &m.entries[i]; len(e.inputs) > 0 && slices.Equal(e.inputs, m.inputs) {
			return e.digest[:]
		}
	}
	return nil
}

func (m *memo) remember(digest []byte) {
	if len(digest) > 0 && !slices.ContainsFunc(m.inputs, func(in input) bool { return len(in.text) > maxMemoLine }) {
		e := &m.entries[m.next%len(m.entries)]
		e.inputs, e.digest = append(e.inputs[:0], m.inputs...), [digestLength]byte(digest)
		m.next++
	}
}
