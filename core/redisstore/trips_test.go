package redisstore_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/internal/test/redistest"
)

// latency delays a client's calls, and finds how many of them came one after another.
type latency struct {
	callCounter
	delay time.Duration

	mu    sync.Mutex
	depth int // of the longest chain of calls that has ended
}

func (l *latency) pass(first redis.Cmder, call func() error) error {
	if first.Name() != "evalsha" && first.Name() != "zrem" {
		return call()
	}
	l.mu.Lock()
	depth := l.depth + 1
	l.mu.Unlock()
	time.Sleep(l.delay)
	err := call()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.depth = max(l.depth, depth)
	return err
}

func (l *latency) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return l.pass(cmd, func() error { return next(ctx, cmd) })
	}
}

func (l *latency) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return l.pass(cmds[0], func() error { return next(ctx, cmds) })
	}
}

// trips returns how many round trips a request waits for.
func (l *latency) trips(request func()) int {
	depth := func() int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.depth
	}
	before := depth()
	request()
	return depth() - before
}

func TestRoundTrips(t *testing.T) {
	topologies(t, func(t *testing.T, nodes []*redistest.Server, join func() redis.UniversalClient) {
		db, client, counter := new(database), join(), &latency{delay: 50 * time.Millisecond}
		client.AddHook(counter)
		a, b := db.start(t, client, patient), db.start(t, join(), patient)
		a.read(0)
		miss := 2
		if len(nodes) > 1 {
			miss = 3 // the lease is a call of its own
		}
		check := func(what string, most int, status string, read func() answer) {
			t.Helper()
			time.Sleep(wellBefore)
			var got answer
			assert.LessOrEqual(t, counter.trips(func() { got = read() }), most, what)
			assert.Contains(t, got.status, status, what)
		}
		read := func() answer { return a.read(1) }

		check("a miss", miss, "stored", read)
		check("a hit", 1, "hit", read)
		assert.Equal(t, 2, counter.trips(func() { a.write(1) }), "a write")
		check("a miss after a write", miss, "stored", read)
		b.write(1)
		check("a miss after a write elsewhere", 3, "stored", read)
		b.write(1)
		b.awaitHit(1)
		check("a hit on an entry that was replaced elsewhere", 2, "hit", read)

		further := func() answer { return a.readAt("further.test") }
		check("a miss of a further variant", miss+1, "stored", further)
		check("a hit on it", 1, "hit", further)
		b.write(1)
		check("a miss of it after a write elsewhere", miss+1, "stored", further)
	})
}
