package memory

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
)

type holder struct {
	Hold
	held bool
}

func (*holder) Size() int64 { return 1000 }
func (h *holder) Held()     { h.held = true }
func (h *holder) Released() { h.held = false }

func (s *checked) hold(r *store.Record) *holder {
	h := new(holder)
	s.Hold(r, &h.Hold, h)
	s.checkInvariants()
	return h
}

func TestHoldEndsWithItsRecord(t *testing.T) {
	for name, end := range map[string]func(*checked){
		"its key is invalidated": func(s *checked) { s.invalidate("a") },
		"a tag is invalidated":   func(s *checked) { s.invalidate("tag") },
		"replaced":               func(s *checked) { s.put(s.record("a", 1)) },
		"evicted":                func(s *checked) { s.put(s.record("b", 1)) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newChecked(t, store.Config{MaxBytes: 1 << 20, MaxEntries: 1})
			r := s.record("a", 1, "tag")
			s.put(r)
			h := s.hold(r)
			require.True(t, h.held && s.Use(&h.Hold))

			end(s)
			assert.False(t, s.Use(&h.Hold))
			assert.False(t, h.held)
			assert.False(t, s.hold(r).held, "a record that has left takes no hold")
		})
	}
}

func TestHoldEndsBeforeItsRecordIsSwept(t *testing.T) {
	s := newChecked(t, store.Config{MaxBytes: 1 << 20})
	r := s.record("a", 1, "tag")
	s.put(r)
	h := s.hold(r)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.kill(s.tagged["tag"])
	assert.False(t, s.Use(&h.Hold))
	s.startSweep()
}

func TestHoldsAreBoundedAndEvictNothing(t *testing.T) {
	for name, tc := range map[string]struct{ records, size, want int }{
		"on one record":   {1, 1, maxHolds},
		"in all":          {5, 1, 100_000 / holdShare / 1000},
		"in a full store": {1, 95_000, 2},
	} {
		s, held := newChecked(t, store.Config{MaxBytes: 100_000}), 0
		for i := range tc.records {
			r := s.record(strconv.Itoa(i), tc.size)
			s.put(r)
			for range 2 * maxHolds {
				if s.hold(r).held {
					held++
				}
			}
			assert.False(t, s.HasRoomFor(r) && i == tc.records-1, name)
		}
		assert.Equal(t, tc.want, held, name)
		assert.Empty(t, s.ledger.evicted, name)
	}
}
