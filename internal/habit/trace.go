package habit

import (
	"net/http"
	"sync/atomic"
	"unsafe"
)

// A Trace says that a read has passed Use and has not ended. From the top, its bits are the address of
// the response's header map, the place of the route's habit, and that habit.
type Trace struct{ word atomic.Uint64 }

const addressShift = tableBits + habitBits

// Identity returns the address of a map, which is only used as a number.
func Identity(h http.Header) uintptr { return *(*uintptr)(unsafe.Pointer(&h)) }

// A Pass lets a read go on with only a trace, unless it is zero.
type Pass uint64

// Pass returns that of a route.
func (t *Table) Pass(r Route) Pass {
	known := t.habits[r.place()].Load() ^ r.tag()
	if known&^1 != uint32(Plain) || t.closed.Load() {
		return 0
	}
	return Pass(r.place()<<habitBits | uint64(known))
}

// Begin leaves the trace of a read that has a Pass. It returns nil if another has taken its place.
func (t *Table) Begin(p Pass, response http.Header) *Trace {
	address := uint64(Identity(response)) << addressShift
	if trace := &t.traces[address*golden>>(64-tableBits)]; trace.word.CompareAndSwap(0, address|uint64(p)) {
		return trace
	}
	return nil
}

// End removes a trace.
func (trace *Trace) End() { trace.word.Store(0) }

// Find returns the Pass of the running read whose response's header has this Identity, or zero.
func (t *Table) Find(header uintptr) Pass {
	address := uint64(header) << addressShift
	if rest := t.traces[address*golden>>(64-tableBits)].word.Load() ^ address; rest < 1<<addressShift {
		return Pass(rest)
	}
	return 0
}

// Revoke is for a read that has reached an annotation after all. The next ones of its route take notes.
func (t *Table) Revoke(p Pass) {
	habit := &t.habits[p>>habitBits]
	habit.Store(habit.Load()&^habitMask | uint32(Noted))
}

// Running reports whether any read with a trace is running: one that a server made, or else one that none did.
func (t *Table) Running(served bool) bool {
	for i := range t.traces {
		if word := t.traces[i].word.Load(); word != 0 && (Habit(word&habitMask) == Plain) == served {
			return true
		}
	}
	return false
}
