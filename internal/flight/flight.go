// Package flight lets identical requests share one run of their handler.
//
// It differs from singleflight in what a handler needs: a waiter can leave, the run is cancelled
// only when everyone has left, and a run that a write has overtaken can be replaced while it goes on.
package flight

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// ErrCancelled is the cause of a run's context when Cancel ended it.
var ErrCancelled = errors.New("routecache: request cancelled by the operator")

// Registry holds the runs in progress. Each has fixed details D and ends with a result R.
// The zero value is ready for use.
type Registry[D, R any] struct {
	mu     sync.Mutex
	open   map[string]*Flight[D, R] // those that can be joined, by key
	newest *Flight[D, R]            // of those that have not finished
	lastID uint64
	closed atomic.Uint64
}

// Flight is one run of a handler.
type Flight[D, R any] struct {
	ID      uint64
	Started time.Time
	Details D

	registry *Registry[D, R]
	key      string
	ctx      runContext

	// These are guarded by registry.mu. result does not change once done is closed.
	done         chan struct{} // made by the first waiter
	result       R
	waiters      int
	leaderGone   bool
	open         bool // it is in registry.open, unless another has taken its place
	finished     bool // the waiters have their result
	cause        error
	cancel       context.CancelCauseFunc
	listed       bool          // it is among the unfinished flights,
	newer, older *Flight[D, R] // between these
}

// Enter joins the open flight under key, unless that is avoid, and otherwise starts one that the
// caller leads. A waiter must call Leave, and a leader Finish. Context will derive from ctx.
func (r *Registry[D, R]) Enter(ctx context.Context, key string, avoid *Flight[D, R], details *D) (f *Flight[D, R], leading bool) {
	caller := leaderOf(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	for f = r.open[key]; f != nil && f.ctx.live.Load() == nil; f = r.open[key] {
		r.mu.Unlock()
		f.ctx.follow() // which closes the flight if its leader has left
		r.mu.Lock()
	}
	if f == nil || f == avoid {
		return r.start(caller, key, details), true
	}
	if f.waiters++; f.done == nil {
		f.done = make(chan struct{})
	}
	return f, false
}

// Lead starts a flight in place of any open one under key. Nobody can join one whose key is "".
func (r *Registry[D, R]) Lead(ctx context.Context, key string, details *D) *Flight[D, R] {
	caller := leaderOf(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.start(caller, key, details)
}

func (r *Registry[D, R]) start(caller leader, key string, details *D) *Flight[D, R] {
	if r.open == nil {
		r.open = map[string]*Flight[D, R]{}
	}
	r.lastID++
	f := &Flight[D, R]{ID: r.lastID, Started: time.Now(), Details: *details, registry: r, key: key, listed: true, older: r.newest}
	f.ctx.leader, f.ctx.run = caller, f
	if r.newest = f; f.older != nil {
		f.older.newer = f
	}
	if f.open = key != ""; f.open {
		r.open[key] = f
	}
	return f
}

// Closed returns how many flights have ceased to be open.
func (r *Registry[D, R]) Closed() uint64 { return r.closed.Load() }

// Snapshot returns the unfinished flights, each with its number of waiters.
func (r *Registry[D, R]) Snapshot() map[*Flight[D, R]]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	flights := map[*Flight[D, R]]int{}
	for f := r.newest; f != nil; f = f.older {
		flights[f] = f.waiters
	}
	return flights
}

// Context returns the context for the handler, on which the leader must call EndContext.
func (f *Flight[D, R]) Context() context.Context { return &f.ctx }

// EndContext cancels that context.
func (f *Flight[D, R]) EndContext() { f.ctx.cancel(&context.Canceled) }

// Done is closed when a flight that the caller has joined has its result.
func (f *Flight[D, R]) Done() <-chan struct{} { return f.done }

// Result returns what the flight ended with. Done must be closed.
func (f *Flight[D, R]) Result() R { return f.result }

// Bind gives the flight the means to end the context of a handler that does not run under Context.
func (f *Flight[D, R]) Bind(cancel context.CancelCauseFunc) {
	f.change(func() { f.cancel = cancel })
}

// Leave ends a waiter's interest.
func (f *Flight[D, R]) Leave() { f.change(func() { f.waiters-- }) }

// Abandon ends the leader's interest. The run goes on for as long as anyone waits for it.
func (f *Flight[D, R]) Abandon() { f.change(func() { f.leaderGone = true }) }

// Finish hands the waiters a result, unless they have one. The handler may go on for its own
// client, as a stream does.
func (f *Flight[D, R]) Finish(result R) {
	f.change(func() {
		f.finish(result)
		f.unlist()
	})
}

// Dismiss is Finish for a run whose response may yet be stored. Snapshot and Cancel still reach it,
// until Finish.
func (f *Flight[D, R]) Dismiss(result R) { f.change(func() { f.finish(result) }) }

// Cancel finishes the flight with result and ends its handler's context. It returns false if the
// flight had finished.
func (f *Flight[D, R]) Cancel(result R) (cancelled bool) {
	f.change(func() {
		if cancelled = f.listed; cancelled {
			f.cause = ErrCancelled
			f.finish(result)
			f.unlist()
		}
	})
	return cancelled
}

func (f *Flight[D, R]) finish(result R) {
	if f.finished {
		return
	}
	f.finished, f.result = true, result
	if f.done != nil {
		close(f.done)
	}
}

func (f *Flight[D, R]) unlist() {
	if f.newer != nil {
		f.newer.older = f.older
	} else if f.listed {
		f.registry.newest = f.older
	}
	if f.older != nil {
		f.older.newer = f.newer
	}
	f.listed, f.newer, f.older = false, nil, nil
}

// change applies a change under the lock, and then whatever follows from the new state.
func (f *Flight[D, R]) change(apply func()) {
	r := f.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	apply()
	if f.cause == nil && f.leaderGone && (f.waiters == 0 || f.finished) {
		f.cause = context.Canceled
	}
	if f.open && (f.finished || f.cause != nil) {
		r.closed.Add(1)
		if f.open = false; r.open[f.key] == f {
			delete(r.open, f.key)
		}
	}
	if f.cause != nil {
		if f.ctx.cancel(new(f.cause)); f.cancel != nil {
			f.cancel(f.cause)
		}
	}
}
