package redisstore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
)

const (
	// maxMarks bounds the ledger. Dropping its oldest mark ends all entries from before that mark.
	maxMarks = 100_000
	// verifyEvery is how often reads check the server's identity. Each invalidation does.
	verifyEvery = time.Second
)

var errRolledBack = errors.New("redisstore: Redis has lost invalidations, so all entries were dropped")

// Marks implements store.Conn.
func (c *conn) Marks(ctx context.Context, tags []string) (store.Marks, error) {
	if c.health.suspect.Load() {
		return store.Marks{}, errUnavailable
	}
	return c.marks(ctx, toLedger, members(tags), 0)
}

// Invalidate implements store.Conn. If it fails, it is retried in the background.
func (c *conn) Invalidate(ctx context.Context, tags []string) (store.Marks, error) {
	marked := members(tags)
	marks, err := c.invalidate(ctx, toMark, marked)
	if err != nil {
		c.owe(marked)
	}
	return marks, err
}

func (c *conn) invalidate(ctx context.Context, to destination, members []string) (store.Marks, error) {
	args := appendArgs([]any{true, c.names.changes, maxMarks}, members)
	marks, err := readMarks(c.ask(ctx, to, invalidateScript, []string{c.names.ledger}, args))
	// The copies go after Redis has the marks. Before, a lookup could bring one back in between.
	_, _ = c.copies.Invalidate(ctx, members) // memory does not fail
	return marks, err
}

// marks reads the marks of members, and makes the ledger live for at least keep.
func (c *conn) marks(ctx context.Context, to destination, members []string, keep time.Duration) (store.Marks, error) {
	args := appendArgs([]any{to == probe || c.verifyDue(), keep.Milliseconds()}, members)
	return readMarks(c.ask(ctx, to, marksScript, []string{c.names.ledger}, args))
}

// judge reports whether the entry with a label is valid, and reads the clock.
func (c *conn) judge(ctx context.Context, l label, keep time.Duration) (valid bool, now store.Stamp, _ error) {
	stamp, members := l.parse()
	marks, err := c.marks(ctx, toLedger, members, keep)
	valid = err == nil && stamp.Epoch == marks.Now.Epoch && stamp.Seq <= marks.Now.Seq && slices.Max(marks.Last) <= stamp.Seq
	return valid, marks.Now, err
}

func (c *conn) verifyDue() bool { return c.uptime() >= c.verifyAt.Load() }

// ask runs a script that begins with ledgerLua. It returns the clock, and the rest of the reply.
func (c *conn) ask(ctx context.Context, to destination, script *redis.Script, keys []string, args []any) (store.Stamp, []any, error) {
	known, verifying := c.known.Load(), args[0] == true
	reply, err := guarded(ctx, c, to, func(ctx context.Context) ([]any, error) {
		return script.Run(ctx, c.client, keys, args...).Slice()
	})
	if err != nil {
		return store.Stamp{}, nil, err
	}
	if len(reply) < 2 {
		return store.Stamp{}, nil, errMalformed
	}
	now := store.Stamp{Epoch: number(reply[0]), Seq: number(reply[1])}
	if verifying {
		c.verifyAt.Store(c.uptime() + int64(verifyEvery))
	}

	// A clock behind a reading from before this call has been set back, by a failover or a restore.
	// This catches it at once, and also where the server does not let scripts see its identity.
	before := now.Seq
	if script == invalidateScript {
		before--
	}
	switch {
	case script == endEpochScript:
	case known == nil || now.Epoch != known.Epoch || now.Seq > known.Seq:
		c.known.Store(new(now))
	case before < known.Seq:
		if _, _, err := c.ask(ctx, to, endEpochScript, keys[:1], []any{false, now.Epoch}); err != nil {
			c.owe([]string{store.Everything})
		}
		return store.Stamp{}, nil, errRolledBack
	}
	return now, reply[2:], nil
}

func readMarks(now store.Stamp, rest []any, err error) (store.Marks, error) {
	marks := store.Marks{Now: now, Last: make([]uint64, len(rest))}
	for i, last := range rest {
		marks.Last[i] = number(last)
	}
	return marks, err
}

func appendArgs(args []any, members []string) []any {
	for _, m := range members {
		args = append(args, m)
	}
	return args
}

func number(reply any) uint64 {
	n, _ := reply.(int64)
	return uint64(n)
}

func text(reply any) string {
	s, _ := reply.(string)
	return s
}
