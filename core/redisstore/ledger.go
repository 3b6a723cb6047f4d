package redisstore

import (
	"context"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

const (
	// maxMarks bounds the ledger. Dropping its oldest mark ends all entries that were last proved valid
	// before that mark.
	maxMarks = 100_000
	// verifyEvery is how often a call checks the server's identity.
	verifyEvery = time.Second
	// upkeepEvery is after how many marks of its own an instance trims the ledger.
	upkeepEvery = 64
	// maxMembers is how many members one script takes. Lua can unpack only some thousands of values.
	maxMembers = 3000
)

// marks is a reading of the clock with the marks of some members, none of which is below the floor.
type marks struct {
	now     remote.Reading
	members []string
	last    []uint64
}

func (m marks) public() store.Marks { return store.Marks{Now: m.now.Stamp, Last: m.last} }

// cover reports whether the marks are all that it takes to judge an entry.
func (m marks) cover(l label) bool {
	_, members := l.parse()
	return !slices.ContainsFunc(members, func(member string) bool { return !slices.Contains(m.members, member) })
}

// judge reports whether an entry that they cover is valid, and returns the reading at which it was last proved so.
func (m marks) judge(l label, p proof) (proved uint64, valid bool) {
	stamp, members := l.parse()
	proved = p.reading(l, stamp.Seq)
	for i, member := range m.members {
		if m.last[i] > proved && slices.Contains(members, member) {
			return 0, false
		}
	}
	return proved, stamp.Epoch == m.now.Epoch && proved <= m.now.Seq
}

// Marks implements store.Conn.
func (c *conn) Marks(ctx context.Context, tags []string) (store.Marks, error) {
	if c.health.suspect.Load() {
		return store.Marks{}, errUnavailable
	}
	found, err := c.marks(ctx, toLedger, members(tags), idleLife)
	return found.public(), err
}

// Invalidate implements store.Conn. If it fails, it is retried in the background.
func (c *conn) Invalidate(ctx context.Context, tags []string) (store.Marks, error) {
	marked := members(tags)
	replaced, err := c.invalidate(ctx, toMark, marked)
	if err != nil {
		c.owe(marked)
	}
	return replaced.public(), err
}

func (c *conn) invalidate(ctx context.Context, to destination, members []string) (marks, error) {
	// The copies go after Redis has the marks. Before, a lookup could bring one back in between.
	defer func() { _, _ = c.copies.Invalidate(ctx, members) }() // memory does not fail
	return inParts(members, func(part []string) (marks, error) {
		most, count := 0, uint64(len(part))
		if c.marked.Add(count)%upkeepEvery < count || c.verifyDue() {
			most = maxMarks
		}
		replaced, err := c.askMarks(ctx, to, invalidateScript, part, c.names.changes, most)
		if err == nil {
			c.history.wrote(replaced.now.Stamp)
		}
		return replaced, err
	})
}

// marks reads the marks of members, and makes the ledger live for at least keep.
func (c *conn) marks(ctx context.Context, to destination, members []string, keep time.Duration) (marks, error) {
	return inParts(members, func(part []string) (marks, error) {
		return c.askMarks(ctx, to, marksScript, part, keep.Milliseconds())
	})
}

// inParts makes as many calls as members need. The reading is that of the first, since the marks of
// those members may have moved on by the time of the last.
func inParts(members []string, ask func(part []string) (marks, error)) (marks, error) {
	all, err := ask(members[:min(maxMembers, len(members))])
	for done := maxMembers; err == nil && done < len(members); done += maxMembers {
		var next marks
		next, err = ask(members[done:min(done+maxMembers, len(members))])
		all.members, all.last = members, append(all.last, next.last...)
	}
	if err != nil {
		return marks{}, err
	}
	return all, nil
}

func (c *conn) askMarks(ctx context.Context, to destination, script *redis.Script, members []string, args ...any) (marks, error) {
	for _, m := range members {
		args = append(args, m)
	}
	now, rest, err := c.ask(ctx, to, script, nil, args...)
	if err != nil {
		return marks{}, err
	}
	if len(rest) != len(members) {
		return marks{}, errMalformed
	}
	found := marks{now: now, members: members, last: make([]uint64, len(members))}
	for i, last := range rest {
		found.last[i] = number(last)
	}
	return found, nil
}

func (c *conn) verifyDue() bool { return int64(c.uptime()) >= c.verifyAt.Load() }

// The header with which a script that begins with ledgerLua replies.
const (
	headerEpoch = iota
	headerClock
	headerTimed
	headerUntimed
	headerAging
	headerLife // the ledger's milliseconds to live, if the script has looked
	headerTime // in microseconds, if it has looked
	headerSize
)

// ask runs a script that begins with ledgerLua, on the ledger and further keys. It returns the clock,
// and what follows the header.
func (c *conn) ask(ctx context.Context, to destination, script *redis.Script, keys []string, args ...any) (remote.Reading, []any, error) {
	known, lastsUntil := c.history.latest()
	verifying, life := to == probe || c.verifyDue(), lastsUntil-c.uptime()
	keys = append([]string{c.names.ledger}, keys...)
	args = append([]any{verifying, known.Epoch, known.Seq, life.Milliseconds()}, args...)
	reply, err := guarded(ctx, c, to, func(ctx context.Context) ([]any, error) {
		sent := c.uptime()
		reply, err := script.Run(ctx, c.client, keys, args...).Slice()
		received := c.uptime()
		switch {
		case err != nil:
			return nil, err
		case len(reply) < headerSize:
			return nil, errMalformed
		case number(reply[headerEpoch]) == 0: // there is no ledger
			return reply, nil
		case verifying:
			c.verifyAt.Store(int64(sent + verifyEvery))
		}
		var lastsUntil time.Duration
		if life := time.Duration(number(reply[headerLife])) * time.Millisecond; life > 0 {
			lastsUntil = sent + life - life/driftDivisor - time.Millisecond
		}
		if told := number(reply[headerTime]); told != 0 {
			c.offset.sample(sent, received, told)
		}
		c.history.see(readingOf(reply).Stamp, received, lastsUntil)
		return reply, nil
	})
	if err != nil {
		return remote.Reading{}, nil, err
	}
	return readingOf(reply), reply[headerSize:], nil
}

func readingOf(header []any) remote.Reading {
	return remote.Reading{
		Stamp: store.Stamp{Epoch: number(header[headerEpoch]), Seq: number(header[headerClock])},
		Timed: number(header[headerTimed]), Untimed: number(header[headerUntimed]), Aging: number(header[headerAging]),
	}
}

func number(reply any) uint64 {
	n, _ := reply.(int64)
	return uint64(n)
}

func text(reply any) string {
	s, _ := reply.(string)
	return s
}
