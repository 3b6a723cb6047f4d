package memory

import (
	"hash/maphash"

	"github.com/routecache/routecache/core/store"
)

// marks remembers when tags were last invalidated, in a table of fixed size. Stored records do
// not depend on it: it only decides whether a fill in progress may be stored.
type marks struct {
	seed       maphash.Seed
	slots      []slot
	everything uint64
}

// slot holds the latest tag that hashed to it. All earlier ones share the latest of their marks,
// which can refuse a good fill but never admits an old one.
type slot struct{ hash, seq, others uint64 }

func newMarks(budget int64) marks {
	return marks{seed: maphash.MakeSeed(), slots: make([]slot, min(max(budget/4096, 16), 1<<16))}
}

func (m *marks) size() int64 { return int64(len(m.slots)) * 24 }

func (m *marks) slot(tag string) (*slot, uint64) {
	hash := maphash.String(m.seed, tag)
	return &m.slots[hash%uint64(len(m.slots))], hash
}

func (m *marks) set(tag string, seq uint64) {
	if tag == store.Everything {
		m.everything = seq
		return
	}
	s, hash := m.slot(tag)
	if s.hash != hash {
		s.hash, s.others = hash, s.seq
	}
	s.seq = seq
}

func (m *marks) last(tag string) uint64 {
	s, hash := m.slot(tag)
	if s.hash == hash {
		return max(s.seq, m.everything)
	}
	return max(s.others, m.everything)
}

func (m *marks) lastOf(tags []string) []uint64 {
	last := make([]uint64, len(tags))
	for i, tag := range tags {
		last[i] = m.last(tag)
	}
	return last
}
