package remote

import (
	"context"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

// Request is what the store keeps for one request. Its calls may come from several goroutines.
type Request struct {
	Arrival

	mu    sync.Mutex
	notes Notes
}

// Notes is what the store has learnt from a request's calls so far. Only the store reads it.
type Notes struct {
	// Budget is how long the request may wait for the store in all, and is zero before its first call.
	Budget, Spent time.Duration
	// Waits counts the calls that it is waiting for. Their time is spent once, from WaitingSince.
	Waits        int
	WaitingSince time.Time

	// Reading is from the request's last lookup, and Failed is set if there was one that brought none.
	Reading Reading
	Failed  bool
	// Label identifies what that lookup found, even if it was of no use.
	Label string
	// Stamp is the answer of AsOf, once there is one.
	Stamp store.Stamp

	// Lease is the one that the request holds, so that the call which stores its response can end it.
	Lease Lease
	// Reserve is set from the call of that method until the next lookup has ended.
	Reserve bool
}

// Reading is a reading of a clock whose Seq is also a time, except where a former release advanced it.
type Reading struct {
	store.Stamp
	// Timed is the last Seq that is a time. Those below it that are not were all made before the
	// time Untimed.
	Timed, Untimed uint64
	// Aging is the Seq below which a record may soon lose the marks that prove it valid.
	Aging uint64
}

// Lease is the right to fill an entry.
type Lease struct {
	Entry, Token string
	// Reserved is when a lookup took it, and is zero once it has been claimed.
	Reserved time.Time
}

// Reserve asks that the next Get, if it finds nothing, also takes the lease, to spare Claim its round trip.
// The caller must then call Claim or Forgo.
func (r *Request) Reserve() { r.Note(func(n *Notes) { n.Reserve = true }) }

// Reserves reports whether the request wants a lease from its next lookup.
func (r *Request) Reserves() bool {
	notes := r.Notes()
	return notes.Reserve && notes.Lease.Entry == ""
}

// Notes returns the request's notes. A nil request has none.
func (r *Request) Notes() (notes Notes) {
	r.Note(func(n *Notes) { notes = *n })
	return notes
}

// Note changes the request's notes under its lock. It does nothing for a nil request.
func (r *Request) Note(change func(*Notes)) {
	if r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		change(&r.notes)
	}
}

type requestKey struct{}

// With returns a context whose calls to the store are those of r.
func With(ctx context.Context, r *Request) context.Context {
	return context.WithValue(ctx, requestKey{}, r)
}

// From returns the request that a call is made for, or nil.
func From(ctx context.Context) *Request {
	r, _ := ctx.Value(requestKey{}).(*Request)
	return r
}
