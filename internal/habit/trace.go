package habit

import (
	"context"
	"net/http"
	"sync/atomic"
	"unsafe"
)

// A Trace says that a read has passed Use and has not ended. From the top, its bits are the address of
// the response's header map, a hash of the connection, and met.
type Trace struct{ word atomic.Uint64 }

const (
	met            = 1 // the read has reached an annotation after all
	connectionBits = 18
	lowBits        = 1<<(1+connectionBits) - 1
	addressShift   = 1 + connectionBits - 3 // an address ends in three zeros
)

// Identity returns the address of a map, which is only used as a number.
func Identity(h http.Header) uintptr { return *(*uintptr)(unsafe.Pointer(&h)) }

// Places is the size of a table that Place indexes.
const Places = 1 << tableBits

// Place returns where an Identity belongs in such a table.
func Place(header uintptr) uint64 { return uint64(header) * golden >> (64 - tableBits) }

// connectionOf hashes the second word of the value that a server has put in the context of a connection.
// It is zero if no server made the context.
func connectionOf(ctx context.Context) uint64 {
	value := ctx.Value(http.LocalAddrContextKey)
	return uint64((*[2]uintptr)(unsafe.Pointer(&value))[1]) * golden >> (64 - connectionBits) << 1
}

// Passes reports whether a read of the route may go on with only a trace.
func (t *Table) Passes(r Route) bool {
	return t.habits[r.place()].Load() == r.tag()|uint32(Plain) && !t.closed.Load()
}

// Begin leaves the trace of such a read. It returns nil if another has taken its place.
func (t *Table) Begin(ctx context.Context, response http.Header) *Trace {
	header := Identity(response)
	if trace := &t.traces[Place(header)]; trace.word.CompareAndSwap(0, uint64(header)<<addressShift|connectionOf(ctx)) {
		return trace
	}
	return nil
}

// End removes the trace of a read of this route.
func (t *Table) End(r Route, trace *Trace) {
	if trace.word.Swap(0)&met != 0 {
		t.Learn(r, Noted)
	}
}

// Find returns the trace of the running read whose response's header has this Identity, or nil.
func (t *Table) Find(header uintptr) *Trace {
	if trace := &t.traces[Place(header)]; header != 0 && trace.word.Load()&^lowBits == uint64(header)<<addressShift {
		return trace
	}
	return nil
}

// Meet notes that the read has reached an annotation. Once it ends, the reads of its route take notes.
func (trace *Trace) Meet() {
	if word := trace.word.Load(); word != 0 {
		trace.word.CompareAndSwap(word, word|met)
	}
}

// Running reports whether a read with a trace may be running on the connection of a context. All
// contexts that no server made count as one connection.
func (t *Table) Running(ctx context.Context) bool {
	connection := connectionOf(ctx)
	for i := range t.traces {
		if word := t.traces[i].word.Load(); word != 0 && word&(lowBits&^met) == connection {
			return true
		}
	}
	return false
}
