package arrival

import (
	"context"
	"net/http"
	"reflect"
	"time"

	"github.com/routecache/routecache/internal/validity"
)

// afterlife is for how long a request that carried no note is expected to make calls, perhaps from a
// goroutine that outlives it. Later, a server's context with no note is taken to come from outside Use.
const afterlife = time.Minute

// Caller returns the request that a call with this context and its scope belongs to, or nil. Where it
// cannot tell which, it returns one that arrived no later.
func (t *Tracker) Caller(ctx context.Context, s *Scope) *validity.Request {
	if s != nil {
		if s.annotation == nil && s.Write == nil {
			t.carryAlways()
		}
		return &s.Note.Request
	}
	if !t.spared.Load() {
		return nil
	}
	connection := ctx.Value(http.LocalAddrContextKey)
	oldest := t.oldestOn(connection)
	// A read that has ended, or has only a trace, cannot be told from the others.
	if connection != nil && time.Since(t.carryAlways()) < afterlife || t.Habits.Running(ctx) {
		if first := t.firstPlain.Load(); first != nil && (oldest == nil || first.Before(oldest)) {
			oldest = new(validity.Request).ArriveWith(first)
		}
	}
	if oldest != nil {
		t.carryAlways()
	}
	return oldest
}

// oldestOn returns the oldest request on a connection that does not carry its note, or nil.
func (t *Tracker) oldestOn(connection any) (oldest *validity.Request) {
	consider := func(n *Note) {
		if !n.carried && sameValue(n.Context.Value(http.LocalAddrContextKey), connection) && (oldest == nil || n.Before(oldest)) {
			oldest = &n.Request
		}
	}
	for i := range t.notes {
		if n := t.notes[i].Load(); n != nil {
			if n.kept.Store(true); t.notes[i].Load() == n { // so End has yet to look at kept
				consider(n)
			}
		}
	}
	for _, found := range t.overflow.Range {
		n, _ := found.(*Note)
		consider(n)
	}
	return oldest
}

func sameValue(a, b any) bool { return (a == nil || reflect.ValueOf(a).Comparable()) && a == b }
