package redisstore

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// timeoutSlices is into how many waits a time-out is cut. A pause of this process uses up only one
// of them, so it is not taken for an outage.
const timeoutSlices = 5

var (
	errTimeout     = errors.New("redisstore: Redis did not answer in time")
	errUnavailable = errors.New("redisstore: Redis is unavailable")
	errMalformed   = errors.New("redisstore: malformed reply")
)

// timed gives send the store's time-out. By default go-redis ignores a context's deadline while it
// reads, so send runs on a goroutine that is left behind if it is late.
//
// It waits even if ctx ends. Otherwise requests with short deadlines would never trip the breaker.
func timed[T any](ctx context.Context, c *conn, send func(context.Context) (T, error)) (T, error) {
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

	timer := time.NewTimer(c.timeout / timeoutSlices)
	defer timer.Stop()
	for range timeoutSlices {
		select {
		case r := <-done:
			return r.value, r.err
		case <-timer.C:
			timer.Reset(c.timeout / timeoutSlices)
		}
	}
	var zero T
	return zero, errTimeout
}

// guarded is timed behind the breaker.
func guarded[T any](ctx context.Context, c *conn, to destination, send func(context.Context) (T, error)) (value T, err error) {
	if !c.admits(to) {
		return value, errUnavailable
	}
	began := c.uptime()
	value, err = timed(ctx, c, send)
	// A full server still reads and invalidates.
	if err == nil || errors.Is(err, redis.Nil) || redis.IsOOMError(err) {
		c.health.answeredAt.Store(c.uptime())
	} else {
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
