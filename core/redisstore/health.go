package redisstore

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
)

const (
	// retryPause is the time between attempts to reach Redis again.
	retryPause = 100 * time.Millisecond
	// holdOff is how long entries go unused after an outage, so that the other instances can deliver
	// what they owe first.
	holdOff = 500 * time.Millisecond
	// shardPause is how long entries go unused after a Cluster node has failed a call.
	shardPause = time.Second
	// maxOwed is how many missed invalidations are kept. Beyond it, everything is invalidated.
	maxOwed = 10_000
	// instalment is how many of them one call delivers. All at once could outlast the time-out at
	// every attempt.
	instalment = 250
)

// destination is what a call needs of Redis. A Cluster can lose a node with entries and keep the one
// with the ledger, and then invalidations must go on.
type destination uint8

const (
	toLedger destination = iota
	toAnyKey
	toMark // the ledger, to invalidate
	probe  // the ledger, even while the breaker is open
	toChannel
)

// health is the breaker, and the invalidations that Redis has missed.
type health struct {
	answeredAt   atomic.Int64 // the uptime of the last answer from the ledger's server
	down         atomic.Bool  // the breaker is open
	refusing     atomic.Bool  // to invalidations too, since one of them has failed
	suspect      atomic.Bool  // what Redis holds may be outdated; set for as long as heal runs
	shardsBackAt atomic.Int64 // an uptime

	mu   sync.Mutex
	owed map[string]struct{} // ledger members
}

func (c *conn) admits(to destination) bool {
	h := &c.health
	switch {
	case to == probe || to != toAnyKey && c.background.Err() != nil: // after Close, nothing else probes
		return true
	case to == toMark:
		return !h.refusing.Load()
	case to == toAnyKey && c.cluster != nil && int64(c.uptime()) < h.shardsBackAt.Load():
		return false
	}
	return !h.down.Load()
}

// failed notes the failure of a call that began at an uptime.
func (c *conn) failed(to destination, cause error, began time.Duration) {
	h, now := &c.health, c.uptime()
	switch {
	case to == toChannel: // a user who may not publish must not trip the breaker
	case to == toAnyKey && c.cluster != nil:
		if last := time.Duration(h.shardsBackAt.Swap(int64(now + shardPause))); last == 0 || now >= last+warnEvery {
			c.log.Warn("routecache: a Redis node has failed a call, so entries go unused for a second", slog.Any("error", cause))
		}
	case time.Duration(h.answeredAt.Load()) > (began+now)/2: // one failed call among many is no outage
	default:
		if to == toMark {
			h.refusing.Store(true)
		}
		if !h.down.Swap(true) {
			c.log.Warn("routecache: Redis is unavailable, so handlers answer every request", slog.Any("error", cause))
		}
		c.owe(nil)
	}
}

// owe keeps invalidations for later, and distrusts Redis until it has them and answers again.
func (c *conn) owe(members []string) {
	h := &c.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.owed == nil {
		h.owed = map[string]struct{}{}
	}
	for _, m := range members {
		h.owed[m] = struct{}{}
	}
	if _, all := h.owed[store.Everything]; all || len(h.owed) > maxOwed {
		h.owed = map[string]struct{}{store.Everything: {}}
	}
	if !h.suspect.Swap(true) {
		c.spawn(c.heal)
	}
}

func (c *conn) owes() bool {
	c.health.mu.Lock()
	defer c.health.mu.Unlock()
	return len(c.health.owed) > 0
}

// heal runs until Redis can be trusted again.
func (c *conn) heal() {
	h, trustAt := &c.health, time.Duration(0)
	for {
		reached := c.repay() == nil
		if reached {
			h.refusing.Store(false)
		}
		if reached && h.down.Swap(false) {
			c.log.Info("routecache: Redis is available again")
			trustAt = c.uptime() + holdOff
		}
		h.mu.Lock()
		owing := len(h.owed) > 0
		healed := reached && !owing && !h.down.Load() && c.uptime() >= trustAt
		h.suspect.Store(!healed)
		h.mu.Unlock()
		if healed || (!reached || !owing) && !c.pause(retryPause) {
			return
		}
	}
}

// repay sends what is owed, or with nothing owed finds out whether Redis answers.
func (c *conn) repay() (err error) {
	h := &c.health
	h.mu.Lock()
	owed := slices.Collect(maps.Keys(h.owed))
	clear(h.owed)
	h.mu.Unlock()

	if len(owed) == 0 {
		_, err = c.marks(context.Background(), probe, nil, 0)
	}
	for ; err == nil && len(owed) > 0; owed = owed[min(instalment, len(owed)):] {
		if _, err = c.invalidate(context.Background(), probe, owed[:min(instalment, len(owed))]); err != nil {
			c.owe(owed)
		}
	}
	return err
}
