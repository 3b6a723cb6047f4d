package redisstore

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

// A request may read the database before its first call to Redis, so its response needs a stamp from
// when it arrived. A reading of the ledger's clock is the time of an invalidation on Redis's own clock.
// So the time of the arrival on that clock is such a stamp, and the lookup's reply is enough to work it out.

const (
	// ownHistory is how many of its own invalidations a connection remembers.
	ownHistory = 1024
	// idleLife is how long a ledger lives after a write, at the least.
	idleLife = 8 * time.Second
)

// history is what a connection has seen of the ledger.
type history struct {
	known  atomic.Pointer[store.Stamp] // the latest reading; never nil
	writes atomic.Uint64

	mu         sync.Mutex
	own        [ownHistory]store.Stamp // by their number
	lastsUntil time.Duration           // an uptime before which the known ledger does not expire
	usurper    uint64                  // the epoch that took the place of one before its time
}

// see takes a reading, and the uptime until which its ledger lives if that is known.
func (h *history) see(now store.Stamp, uptime, lastsUntil time.Duration) {
	if known := h.known.Load(); lastsUntil == 0 && now.Epoch == known.Epoch && now.Seq <= known.Seq {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	known := h.known.Load()
	if now.Epoch != known.Epoch {
		if uptime < h.lastsUntil {
			h.usurper = now.Epoch
		}
		h.lastsUntil = 0
	}
	if now.Epoch != known.Epoch || now.Seq > known.Seq {
		h.known.Store(new(now))
	}
	h.lastsUntil = max(h.lastsUntil, lastsUntil)
}

// latest returns the known reading, and an uptime before which its ledger does not expire.
func (h *history) latest() (known store.Stamp, lastsUntil time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return *h.known.Load(), h.lastsUntil
}

// wrote takes the reading of one of the connection's own invalidations.
func (h *history) wrote(at store.Stamp) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.own[h.writes.Load()%ownHistory] = at
	h.writes.Add(1)
}

// stampAt returns the latest stamp that covers nothing from after an arrival. now is a reading from
// after it, and arrived a time that Redis's clock had passed by then.
func (h *history) stampAt(a remote.Arrival, now remote.Reading, arrived int64) store.Stamp {
	h.mu.Lock()
	defer h.mu.Unlock()
	since, seq := arrived-int64(now.Epoch), uint64(0)
	if since >= int64(now.Untimed) {
		seq = min(uint64(since), now.Timed)
	}
	// A ledger that is younger than the request may have followed one with a write that it must not miss.
	lost := since < 0 && (h.usurper == now.Epoch || -since > idleLife.Microseconds())

	// The connection's own writes are judged without clocks.
	writes := h.writes.Load()
	for n := max(a.Writes, writes-min(writes, ownHistory)); n < writes; n++ {
		if own := h.own[n%ownHistory]; own.Epoch == now.Epoch {
			seq = min(seq, own.Seq-1)
		} else {
			lost = true
		}
	}
	switch {
	case a.Known.Epoch == now.Epoch:
		return store.Stamp{Epoch: now.Epoch, Seq: max(seq, a.Known.Seq)}
	case lost:
		return store.Stamp{Epoch: now.Epoch - 1} // of no ledger, so nothing is stored with it
	}
	return store.Stamp{Epoch: now.Epoch, Seq: seq}
}

// Arrive implements remote.Conn.
func (c *conn) Arrive() remote.Arrival {
	// Known comes last, so that it covers each write that Writes counts.
	return remote.Arrival{Time: time.Now(), Writes: c.history.writes.Load(), Known: *c.history.known.Load()}
}

// AsOf implements remote.Conn.
func (c *conn) AsOf(ctx context.Context, r *remote.Request) (store.Stamp, error) {
	notes := r.Notes()
	if notes.Stamp.Epoch != 0 {
		return notes.Stamp, nil
	}
	if notes.Reading.Epoch == 0 {
		if notes.Failed || c.health.suspect.Load() {
			return store.Stamp{}, errUnavailable
		}
		found, err := c.marks(remote.With(ctx, r), toLedger, nil, idleLife)
		if err != nil {
			return store.Stamp{}, err
		}
		notes.Reading = found.now
	}
	stamp := c.history.stampAt(r.Arrival, notes.Reading, c.offset.before(r.Time.Sub(c.born)))
	r.Note(func(n *remote.Notes) { n.Stamp = stamp })
	return stamp, nil
}
