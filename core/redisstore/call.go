package redisstore

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// timeoutSlices is into how many waits a time-out is cut. A pause of this process uses up only one
	// of them, so it is not taken for an outage.
	timeoutSlices = 5
	// graceTimeouts is for how many time-outs a late call may go on. Over a slow link a new connection
	// takes longer than one, and cancelled it would never reach the pool.
	graceTimeouts = 4
)

var (
	errTimeout     = errors.New("redisstore: Redis did not answer in time")
	errBudget      = errors.New("redisstore: the request has no more time to wait for Redis")
	errUnavailable = errors.New("redisstore: Redis is unavailable")
	errMalformed   = errors.New("redisstore: malformed reply")
)

// call is a round trip under way. By default go-redis ignores a context's deadline while it reads, so
// it runs on a goroutine that is left behind if it is late.
type call[T any] struct {
	conn   *conn
	to     destination
	began  time.Duration // an uptime
	sentAt atomic.Int64  // the uptime at which it got its turn, or -1
	cancel context.CancelFunc

	done  chan struct{}
	value T
	err   error
}

// start begins a call. It goes on even if ctx is cancelled.
func start[T any](ctx context.Context, c *conn, to destination, send func(context.Context) (T, error)) *call[T] {
	k := &call[T]{conn: c, to: to, began: c.uptime(), done: make(chan struct{})}
	k.sentAt.Store(-1)
	ctx, k.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(k.done)
		if k.err = c.takeTurn(ctx, to); k.err != nil {
			return
		}
		sent := c.uptime()
		k.sentAt.Store(int64(sent))
		// After a switch-over, each connection to the former master fails once and is closed.
		for attempts := c.poolSize; ; attempts-- {
			if k.value, k.err = send(ctx); !redis.IsReadOnlyError(k.err) || attempts == 0 || ctx.Err() != nil {
				break
			}
		}
		if answered(k.err) {
			c.noteAnswer(to, c.uptime()-sent)
		}
	}()
	return k
}

// answered reports whether a call's error leaves Redis healthy. A full server still reads and invalidates.
func answered(err error) bool {
	return err == nil || errors.Is(err, redis.Nil) || redis.IsOOMError(err) || isCrossSlot(err)
}

func isCrossSlot(err error) bool { return redis.HasErrorPrefix(err, "CROSSSLOT") }

// wait reports whether the call ends within a time.
func (k *call[T]) wait(limit time.Duration) bool {
	timer := time.NewTimer(limit / timeoutSlices)
	defer timer.Stop()
	for range timeoutSlices {
		select {
		case <-k.done:
			return true
		case <-timer.C:
			timer.Reset(limit / timeoutSlices)
		}
	}
	return false
}

// result waits for the call. If patience is less than the time-out, the call keeps the rest of that
// in the background: a request in a hurry says nothing of Redis's health.
func (k *call[T]) result(patience time.Duration) (value T, _ error) {
	c := k.conn
	if k.wait(patience) {
		k.conclude(k.err)
		return k.value, k.err
	}
	if patience >= c.timeout {
		k.conclude(errTimeout)
		return value, errTimeout
	}
	c.warnOfSlowness(patience)
	go func() {
		if k.wait(c.timeout - patience) {
			k.conclude(k.err)
		} else {
			k.conclude(errTimeout)
		}
	}()
	return value, errBudget
}

// conclude tells the breaker how the call has ended, and frees its turn.
func (k *call[T]) conclude(err error) {
	c, sent := k.conn, time.Duration(k.sentAt.Load())
	late := errors.Is(err, errTimeout)
	// A call that spent most of its time waiting for a turn says that this instance is crowded.
	if crowded := late && (sent < 0 || sent-k.began > c.timeout/2); !answered(err) && !crowded {
		c.failed(k.to, err, k.began)
	}
	if !late || sent < 0 {
		k.cancel()
		return
	}
	c.pace.latency.Store(int64(c.timeout))
	go func() {
		defer k.cancel()
		select {
		case <-k.done:
		case <-c.background.Done():
		case <-time.After(graceTimeouts * c.timeout):
		}
	}()
}

// guarded makes a call behind the breaker, within the budget of the request in ctx.
func guarded[T any](ctx context.Context, c *conn, to destination, send func(context.Context) (T, error)) (value T, _ error) {
	if !c.admits(to) {
		return value, errUnavailable
	}
	patience := c.timeout
	if to == toLedger || to == toAnyKey {
		patience = c.patience(ctx)
		defer meter(ctx)()
	}
	return start(ctx, c, to, send).result(patience)
}

// run runs a script on keys that are not the ledger.
func run[T any](ctx context.Context, c *conn, script *redis.Script, keys []string, read func(*redis.Cmd) (T, error), args ...any) (T, error) {
	return guarded(ctx, c, toAnyKey, func(ctx context.Context) (T, error) {
		return read(script.Run(ctx, c.client, keys, args...))
	})
}

// together runs two functions at once, so that their round trips cost the time of one.
func together(first, second func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		second()
	}()
	first()
	<-done
}
