package redisstore

import (
	"context"
	"sync/atomic"
	"time"
)

// sharedDeadline lets calls that begin at about the same time share a timer. Setting one wakes a thread,
// which would add a tenth to a hit.
type sharedDeadline struct{ latest atomic.Pointer[timed] }

type timed struct {
	context.Context
	renewAt time.Duration      // an uptime
	cancel  context.CancelFunc // never called, as the timer soon does the same
}

// within returns a context with the values of ctx, which ends after limit or up to a quarter sooner.
// limit is the same in each call.
func (d *sharedDeadline) within(ctx context.Context, uptime, limit time.Duration) context.Context {
	t := d.latest.Load()
	if t == nil || uptime >= t.renewAt {
		t = &timed{renewAt: uptime + limit/4}
		t.Context, t.cancel = context.WithTimeout(context.Background(), limit)
		d.latest.Store(t)
	}
	return &withValues{t.Context, ctx}
}

type withValues struct {
	context.Context
	values context.Context
}

func (c *withValues) Value(key any) any { return c.values.Value(key) }
