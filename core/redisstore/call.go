package redisstore

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/redis/go-redis/v9"
)

// timeoutSlices is into how many waits a time-out is cut. A pause of this process uses up only one
// of them, so it is not taken for an outage.
const timeoutSlices = 5

const shortestPatience = 5 * time.Millisecond

var (
	errTimeout     = errors.New("redisstore: Redis did not answer in time")
	errUnavailable = errors.New("redisstore: Redis is unavailable")
	errMalformed   = errors.New("redisstore: malformed reply")
)

// timed gives send a time-out. By default go-redis ignores a context's deadline while it
// reads, so send runs on a goroutine that is left behind if it is late.
// It waits even if ctx is cancelled.
func timed[T any](ctx context.Context, timeout time.Duration, send func(context.Context) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	done := make(chan result, 1)
	go func() {
		value, err := send(ctx)
		done <- result{value, err}
	}()

	timer := time.NewTimer(timeout / timeoutSlices)
	defer timer.Stop()
	for range timeoutSlices {
		select {
		case r := <-done:
			return r.value, r.err
		case <-timer.C:
			timer.Reset(timeout / timeoutSlices)
		}
	}
	var zero T
	return zero, errTimeout
}

// turnsFor returns how many calls may be with the client at once. Its pool serves in order, so a
// longer queue there would make an invalidation time out behind a crowd of lookups.
func turnsFor(client redis.UniversalClient) int {
	const perConnection = 4
	size := 0
	switch c := client.(type) {
	case *redis.Client:
		size = c.Options().PoolSize
	case *redis.ClusterClient:
		size = c.Options().PoolSize
	}
	if size <= 0 {
		size = 10 * runtime.GOMAXPROCS(0) // the default of go-redis
	}
	return perConnection * size
}

// patience returns the time-out of a call. A request with a near deadline keeps half of its time
// for the handler.
func (c *conn) patience(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(c.timeout, max(time.Until(deadline)/2, shortestPatience))
	}
	return c.timeout
}

// guarded is timed behind the breaker. Invalidations and probes do not wait for a turn.
func guarded[T any](ctx context.Context, c *conn, to destination, send func(context.Context) (T, error)) (value T, err error) {
	if !c.admits(to) {
		return value, errUnavailable
	}
	began, patience := c.uptime(), c.patience(ctx)
	value, err = timed(ctx, patience, func(ctx context.Context) (value T, _ error) {
		if to != toLedger && to != toAnyKey {
			return send(ctx)
		}
		select {
		case c.turns <- struct{}{}:
			context.AfterFunc(ctx, func() { <-c.turns }) // also if the call is left behind
			return send(ctx)
		case <-ctx.Done():
			return value, ctx.Err()
		}
	})
	switch {
	case err == nil || errors.Is(err, redis.Nil) || redis.IsOOMError(err): // a full server still reads and invalidates
		c.health.answeredAt.Store(c.uptime())
	case patience < c.timeout:
		c.checkLedger()
	default:
		c.failed(to, err, c.health.answeredAt.Load() <= (began+c.uptime())/2)
	}
	return value, err
}

// run runs a script on one key that is not the ledger.
func run[T any](ctx context.Context, c *conn, script *redis.Script, key string, read func(*redis.Cmd) (T, error), args ...any) (T, error) {
	return guarded(ctx, c, toAnyKey, func(ctx context.Context) (T, error) {
		return read(script.Run(ctx, c.client, []string{key}, args...))
	})
}
