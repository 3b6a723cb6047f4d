package redisstore

import (
	"context"
	"log/slog"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/internal/remote"
)

// This file shares out time and connections: a request's budget, the turns at the client's pool, and
// what counts as slow.

const (
	// budgetTimeouts is a request's budget in time-outs, and budgetShare the most that it may be of the
	// time left to its deadline.
	budgetTimeouts = 2
	budgetShare    = 0.4
	// shortestPatience is what a call gets when the budget is spent. A healthy Redis answers within it.
	shortestPatience = 5 * time.Millisecond

	// A call is slow if it takes more than the time-out divided by slowDivisor. slowStreak of them in a
	// row are logged, at most once in warnEvery.
	slowDivisor = 5
	slowStreak  = 3
	warnEvery   = time.Minute

	// turnsPerConnection is how many calls may be with the client for each connection of its pool.
	turnsPerConnection = 4
)

// pace is how fast Redis answers.
type pace struct {
	latency atomic.Int64 // of the last call
	slow    atomic.Uint64
	streak  atomic.Int64
	warnAt  atomic.Int64 // the uptime of the next warning
}

// SlowCalls implements remote.Conn.
func (c *conn) SlowCalls() uint64 { return c.pace.slow.Load() }

// quick reports whether Redis is well clear of being slow.
func (c *conn) quick() bool { return time.Duration(c.pace.latency.Load()) < c.timeout/slowDivisor/2 }

func (c *conn) noteAnswer(to destination, latency time.Duration) {
	if to != toAnyKey || c.cluster == nil {
		c.health.answeredAt.Store(int64(c.uptime()))
	}
	p := &c.pace
	if p.latency.Store(int64(latency)); latency <= c.timeout/slowDivisor {
		p.streak.Store(0)
		return
	}
	if p.slow.Add(1); p.streak.Add(1) >= slowStreak {
		c.warnOfSlowness(latency)
	}
}

func (c *conn) warnOfSlowness(waited time.Duration) {
	now, due := int64(c.uptime()), c.pace.warnAt.Load()
	if now >= due && c.pace.warnAt.CompareAndSwap(due, now+int64(warnEvery)) {
		c.log.Warn("routecache: Redis is slow, so requests wait for it or go without the cache",
			slog.Duration("waited", waited), slog.Duration("timeout", c.timeout))
	}
}

// patience returns how long the request in ctx may wait for its next call.
func (c *conn) patience(ctx context.Context) time.Duration {
	left := budgetTimeouts * c.timeout
	if deadline, ok := ctx.Deadline(); ok {
		left = min(left, time.Duration(budgetShare*float64(time.Until(deadline))))
	}
	remote.From(ctx).Note(func(n *remote.Notes) {
		if n.Budget == 0 {
			n.Budget = max(left, shortestPatience)
		}
		left = min(left, n.Budget-n.Spent)
	})
	return min(c.timeout, max(left, shortestPatience))
}

// meter charges the time until stop is called to the budget of the request in ctx.
func meter(ctx context.Context) (stop func()) {
	request := remote.From(ctx)
	request.Note(func(n *remote.Notes) {
		if n.Waits++; n.Waits == 1 {
			n.WaitingSince = time.Now()
		}
	})
	return func() {
		request.Note(func(n *remote.Notes) {
			if n.Waits--; n.Waits == 0 {
				n.Spent += time.Since(n.WaitingSince)
			}
		})
	}
}

func poolSizeOf(client redis.UniversalClient) (size int) {
	switch c := client.(type) {
	case *redis.Client:
		size = c.Options().PoolSize
	case *redis.ClusterClient:
		size = c.Options().PoolSize
	}
	if size <= 0 {
		return 10 * runtime.GOMAXPROCS(0) // the default of go-redis
	}
	return size
}

// takeTurn waits until a call may go to the client, and holds the turn until ctx ends. The client's
// pool serves in order, so a long queue there would make an invalidation time out behind a crowd of
// lookups. While Redis is slow there is no queue at all. Invalidations need no turn.
func (c *conn) takeTurn(ctx context.Context, to destination) error {
	turns, weight := c.turns, int64(1)
	switch {
	case to != toLedger && to != toAnyKey:
		return nil
	case to == toAnyKey:
		turns = c.entryTurns
	}
	if !c.quick() {
		weight = turnsPerConnection
	}
	if err := turns.Acquire(ctx, weight); err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { turns.Release(weight) })
	return nil
}
