// Package remote is what the engine asks of a store across a network beyond store.Conn, so that a
// request makes few round trips and spends a bounded time on them.
package remote

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/store"
)

// Conn is implemented by the Redis store.
type Conn interface {
	// Arrive notes the present moment, without a round trip or an allocation.
	Arrive() Arrival

	// AsOf returns a reading of the clock that covers no invalidation made after the request arrived,
	// and is otherwise as late as can be proved. It makes no round trip if a Get with this context
	// has found no fresh record.
	AsOf(ctx context.Context, r *Request) (store.Stamp, error)

	// Near is Get where this instance's fresh copy may answer without a round trip. Otherwise the
	// record is nil.
	Near(key []byte, now time.Time) (*store.Record, store.Stamp)

	// Peek returns this instance's copy under key, or nil. It may have been invalidated.
	Peek(key []byte, now time.Time) *store.Record

	// Claim tries once for the lease on a fill, as store.Fleet's Lease does. changed is set if what is
	// stored under the key may differ from what the caller saw, so that it has to look again.
	// release does not wait for the store.
	Claim(ctx context.Context, c Claim) (release func(futile bool), changed bool, err error)

	// Forgo gives back a lease that a Get has reserved and Claim has not taken up. It does not wait
	// for the store.
	Forgo(r *Request, futile bool)

	// SlowCalls counts the calls that the store took long over, whether or not they failed.
	SlowCalls() uint64
}

// Arrival is the moment at which a request reached the cache.
type Arrival struct {
	Time time.Time
	// Known is the latest reading that the connection had seen by then.
	Known store.Stamp
	// Writes is how many of the connection's own invalidations Redis had acknowledged by then.
	Writes uint64
}

// Claim describes a fill that wants a lease.
type Claim struct {
	// Name is that of the flight. Redis has one lease for each Key, whatever the name.
	Name string
	// Tags are those of the response, with its key. A write to one of them frees the lease, so that
	// nobody waits for a run that a write has overtaken.
	Tags []string
	// Key is where the caller last looked, and Seen what it found there, or nil.
	Key  string
	Seen *store.Record
}
