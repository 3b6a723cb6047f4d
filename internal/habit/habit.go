// Package habit remembers which routes have an annotation, as far as their reads have shown. The reads
// of the others pass Use with a trace in place of a note, which costs next to nothing.
//
// A habit is only a guess. A read that belies it is not cached, and corrects it.
package habit

import (
	"sync/atomic"
	"unsafe"

	"github.com/zeebo/xxh3"
)

const (
	tableBits = 12
	golden    = 0x9E3779B97F4A7C15
)

// Habit is what the reads of a route have done so far.
type Habit uint32

// The habits.
const (
	Unknown Habit = iota
	Noted         // one has met an annotation
	Quiet         // one has succeeded without
	Plain         // two have

	habitMask = 3
)

// Route is the hash of a method and a route.
type Route uint64

// Named returns the Route for a safe method and a template or a path.
func Named(method, name string) Route { return hashed(method, xxh3.HashString(name)) }

// Kept is a quicker Named, for a template that a router keeps in one place. It goes by that address.
func Kept(method, template string) Route {
	return hashed(method, uint64(uintptr(unsafe.Pointer(unsafe.StringData(template))))+uint64(len(template))<<48)
}

func hashed(method string, name uint64) Route {
	return Route((name + uint64(len(method))<<40) * golden) // the length tells GET, HEAD and OPTIONS apart
}

func (r Route) place() uint64 { return uint64(r) >> (64 - tableBits) }

// tag is the part of a Route that stands beside its habit.
func (r Route) tag() uint32 { return uint32(r>>(32-tableBits)) &^ habitMask }

// Table holds the habits and the traces of one cache. It may forget a habit.
type Table struct {
	closed atomic.Bool
	habits [1 << tableBits]atomic.Uint32
	traces [Places]Trace
}

// Of returns the habit of a route.
func (t *Table) Of(r Route) Habit {
	if known := t.habits[r.place()].Load() ^ r.tag(); known <= habitMask {
		return Habit(known)
	}
	return Unknown
}

// Learn sets the habit of a route.
func (t *Table) Learn(r Route, h Habit) {
	t.habits[r.place()].Store(r.tag() | uint32(h))
}

// Close makes every later read take a note.
func (t *Table) Close() { t.closed.Store(true) }
