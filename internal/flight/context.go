package flight

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// runContext is the context of a handler that others may wait for. It keeps the leader's values and
// deadline, but a departing leader cancels it only if nobody is waiting.
//
// Following the leader takes nine allocations, and most runs end before anything has asked. So it
// begins only when the handler calls Done, when a waiter comes, or when there is an end to report.
type runContext struct {
	leader
	run interface{ Abandon() }

	begin sync.Once
	live  atomic.Pointer[liveContext]
	cause atomic.Pointer[error]
}

// leader is a leader's context, with what can only be asked of it on the leader's goroutine: it may derive
// from a gin.Context, whose methods read the current request.
type leader struct {
	context.Context
	done     <-chan struct{}
	deadline time.Time
}

func leaderOf(ctx context.Context) leader {
	deadline, _ := ctx.Deadline()
	return leader{ctx, ctx.Done(), deadline}
}

func (l *leader) Deadline() (time.Time, bool) { return l.deadline, !l.deadline.IsZero() }

func (l *leader) err() error {
	if l.done == nil {
		return nil
	}
	return l.Err()
}

type liveContext struct {
	context.Context
	cancel context.CancelCauseFunc
}

func (c *runContext) Done() <-chan struct{} { return c.follow().Done() }

func (c *runContext) Err() error {
	if c.live.Load() == nil && c.cause.Load() == nil && c.err() == nil {
		return nil
	}
	return c.follow().Err()
}

// Value is also how package context finds the cause of an Err, and the context behind a Done.
func (c *runContext) Value(key any) any {
	if live := c.live.Load(); live != nil {
		return live.Value(key)
	}
	return c.Context.Value(key)
}

// follow returns the real context. The run knows by then if its leader has left.
func (c *runContext) follow() context.Context {
	c.begin.Do(func() {
		ctx, cancel := context.WithCancelCause(context.WithoutCancel(c.Context))
		if c.checkLeader(); c.cause.Load() != nil { // this came before any deadline that has passed since
			cancel(*c.cause.Load())
		}
		endDeadline, stop := func() {}, func() bool { return false }
		if deadline, ok := c.Deadline(); ok {
			ctx, endDeadline = context.WithDeadline(ctx, deadline)
		}
		if c.done != nil {
			stop = context.AfterFunc(c.Context, c.checkLeader)
		}
		c.live.Store(&liveContext{ctx, func(cause error) {
			stop()
			cancel(cause)
			endDeadline()
		}})
		if cause := c.cause.Load(); cause != nil {
			c.cancel(cause)
		}
	})
	return c.live.Load()
}

// checkLeader abandons the run if the leader's context has ended by anything but the deadline they share.
func (c *runContext) checkLeader() {
	err := c.err()
	if deadline, ok := c.Deadline(); err != nil && (!ok || time.Now().Before(deadline) || !errors.Is(err, context.DeadlineExceeded)) {
		c.run.Abandon()
	}
}

// cancel ends the context, with the first cause that it is given.
func (c *runContext) cancel(cause *error) {
	c.cause.CompareAndSwap(nil, cause)
	if live := c.live.Load(); live != nil {
		live.cancel(*c.cause.Load())
	}
}
