// Package validity has the one rule that keeps old responses out.
//
// The store has a logical clock. An invalidation advances it, and marks its tags with the new reading.
// Whatever a request reads is stamped with the reading from when that request arrived. It is valid
// while none of its tags has a later mark. That decides whether a fill is stored, whether a request
// may use another's run, and whether Set or a route's adoption of an entry takes effect.
package validity

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

// readingLife is for how long a reading of an application's own store stands for the present.
const readingLife = 100 * time.Millisecond

// Clock reads and advances the clock of a store.
type Clock struct {
	// OnMark, if set, is called after each invalidation.
	OnMark func(ctx context.Context, tags []string)

	conn   store.Conn
	local  interface{ Stamp() store.Stamp } // set if reading the clock costs nothing
	remote remote.Conn                      // set if the store tells arrivals by itself
	latest atomic.Pointer[remote.Arrival]   // if neither is
	// writes counts this process's invalidations. It keeps flights apart when the store cannot be reached.
	writes atomic.Uint64
}

// NewClock returns the clock of a store.
func NewClock(conn store.Conn) *Clock {
	c := &Clock{conn: conn}
	c.local, _ = conn.(interface{ Stamp() store.Stamp })
	c.remote, _ = conn.(remote.Conn)
	c.latest.Store(&remote.Arrival{})
	return c
}

// Moment places an event among the invalidations.
type Moment struct {
	Stamp  store.Stamp // zero if the store could not be reached
	Writes uint64
}

// Writes returns the Writes of the present Moment.
func (c *Clock) Writes() uint64 { return c.writes.Load() }

// Request is one request's place among the invalidations.
type Request struct {
	arrival remote.Arrival
	writes  uint64
	remote  atomic.Pointer[remote.Request]
	own     Own
}

// Arrive notes the present moment in a zero Request. With mayAsk it may call an application's own
// store. Otherwise it makes do with an earlier reading, which costs a miss at worst.
func (c *Clock) Arrive(ctx context.Context, r *Request, mayAsk bool) {
	r.writes = c.writes.Load()
	switch {
	case c.remote != nil:
		r.arrival = c.remote.Arrive()
	case c.local != nil:
		r.arrival.Known = c.local.Stamp()
	default:
		if r.arrival = *c.latest.Load(); mayAsk && time.Since(r.arrival.Time) >= readingLife {
			marks, _ := c.conn.Marks(ctx, nil) // without a reading, nothing is stored
			r.arrival.Known = c.saw(marks.Now)
		}
	}
}

func (c *Clock) saw(now store.Stamp) store.Stamp {
	if c.local == nil && c.remote == nil {
		c.latest.Store(&remote.Arrival{Time: time.Now(), Known: now})
	}
	return now
}

// ArriveWith gives a zero Request the arrival of another, and returns it.
func (r *Request) ArriveWith(other *Request) *Request {
	r.arrival, r.writes = other.arrival, other.writes
	return r
}

// Before reports whether r arrived before other.
func (r *Request) Before(other *Request) bool {
	return r.arrival.Known.Seq < other.arrival.Known.Seq || r.arrival.Time.Before(other.arrival.Time)
}

// For returns the context for the calls to the store that r makes. They share one time budget.
func (c *Clock) For(ctx context.Context, r *Request) context.Context {
	if c.remote == nil || r == nil {
		return ctx
	}
	if r.remote.Load() == nil {
		r.remote.CompareAndSwap(nil, &remote.Request{Arrival: r.arrival})
	}
	return remote.With(ctx, r.remote.Load())
}

// Forgo gives back a lease that a lookup has reserved for r, unless r has claimed it.
func (c *Clock) Forgo(r *Request, futile bool) {
	if request := r.remote.Load(); request != nil {
		c.remote.Forgo(request, futile)
	}
}

// Arrival returns the moment at which r arrived.
func (c *Clock) Arrival(ctx context.Context, r *Request) (Moment, error) {
	if c.remote == nil {
		return Moment{r.arrival.Known, r.writes}, nil
	}
	ctx = c.For(ctx, r)
	stamp, err := c.remote.AsOf(ctx, r.remote.Load())
	if err != nil {
		stamp = store.Stamp{}
	}
	return Moment{stamp, r.writes}, err
}

// Mark invalidates tags, even if ctx has ended. It is the one way by which anything is invalidated.
// The invalidation does not count against those that made it.
func (c *Clock) Mark(ctx context.Context, tags []string, makers ...*Own) (store.Stamp, error) {
	if c.OnMark != nil {
		defer c.OnMark(ctx, tags)
	}
	marks, err := c.conn.Invalidate(context.WithoutCancel(ctx), tags)
	c.writes.Add(1)
	if err != nil {
		return store.Stamp{}, err
	}
	for _, own := range makers {
		own.add(tags, marks)
	}
	return c.saw(marks.Now), nil
}

// Unchanged reports whether it is certain that neither key nor any of tags has been invalidated since
// a reading.
func (c *Clock) Unchanged(ctx context.Context, since store.Stamp, key string, tags []string) bool {
	if since == (store.Stamp{}) {
		return false
	}
	_, stands := c.Stands(context.WithoutCancel(ctx), &Baseline{Since: since}, key, tags)
	return stands
}

// Stands is Unchanged for a baseline, whose own invalidations do not count. It reads the clock too.
func (c *Clock) Stands(ctx context.Context, b *Baseline, key string, tags []string) (store.Stamp, bool) {
	tags = append(slices.Clip(tags), key)
	marks, err := c.conn.Marks(ctx, tags)
	return marks.Now, err == nil && b.untouched(tags, marks) == len(tags)
}

// Current reports whether work begun at one moment is new enough for a request that came at another.
// If neither has a stamp, only this process's invalidations can be told.
func (c *Clock) Current(ctx context.Context, begun, wanted Moment, key string, tags []string) bool {
	return wanted.Writes <= begun.Writes && wanted.Stamp.Epoch == begun.Stamp.Epoch && wanted.Stamp.Seq <= begun.Stamp.Seq ||
		c.Unchanged(ctx, begun.Stamp, key, tags)
}
