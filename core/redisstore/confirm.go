package redisstore

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

// The commonest call only confirms that this instance's copy is still current. A script would add
// half to its time, and so would the goroutine of a call. So on a single server that is quick, it is
// plain commands in one round trip, on a client whose own deadlines are short.

// confirmingClient returns that client, which shares the pool of the user's, or nil.
func confirmingClient(client redis.UniversalClient, timeout time.Duration) *redis.Client {
	single, ok := client.(*redis.Client)
	if !ok || cachesReads(single.Options()) {
		return nil
	}
	return single.WithTimeout(timeout / slowDivisor)
}

// cachesReads reports whether a client has a cache of its own. Older releases of go-redis lack the fields.
func cachesReads(options *redis.Options) bool {
	return slices.ContainsFunc([]string{"ClientSideCache", "ClientSideCacheConfig"}, func(name string) bool {
		field := reflect.ValueOf(options).Elem().FieldByName(name)
		return field.IsValid() && !field.IsZero()
	})
}

// ledgerHead are the members that confirm reads besides those of the entry.
var ledgerHead = []string{"#epoch", "#clock", "#floor", "#timed", "#untimed", "#aging"}

// confirm is a lookup that brings no record. It returns false if a script has to decide.
func (c *conn) confirm(ctx context.Context, key string, have label) (_ finding, decided bool) {
	limit, known := c.timeout/slowDivisor, *c.history.known.Load()
	// In a crowd, a lookup waits its turn with the whole time-out.
	if c.confirming == nil || !c.quick() || c.verifyDue() || c.patience(ctx) < 2*limit || !c.turns.TryAcquire(1) {
		return finding{}, false
	}
	defer c.turns.Release(1)
	defer meter(ctx)()
	_, members := have.parse()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit) // for getting a connection
	defer cancel()
	pipe := c.confirming.Pipeline()
	pipe.ZRem(ctx, c.names.ledger, "#") // as in masterLua; go-redis judges the connection by the first command
	entry := pipe.HMGet(ctx, key, "label", "proof")
	ledger := pipe.ZMScore(ctx, c.names.ledger, slices.Concat(ledgerHead, members)...)
	told := pipe.Time(ctx)
	sent := c.uptime()
	_, err := pipe.Exec(ctx)
	received := c.uptime()
	if err != nil {
		if _, refused := errors.AsType[redis.Error](err); !refused {
			c.pace.latency.Store(int64(limit))
		}
		return finding{}, false
	}
	c.noteAnswer(toLedger, received-sent)

	read, whole := marksOf(ledger.Val(), members)
	if !whole || read.now.Epoch != known.Epoch || read.now.Seq < known.Seq || len(entry.Val()) != 2 {
		return finding{}, false
	}
	c.offset.sample(sent, received, uint64(told.Val().UnixMicro()))
	c.history.see(read.now.Stamp, received, 0)
	found := finding{now: read.now, label: label(text(entry.Val()[0]))}
	if found.label == "" {
		return found, true
	}
	if found.label != have && !read.cover(found.label) {
		return finding{}, false
	}
	found.settle(read, proof(text(entry.Val()[1])), have)
	return found, found.state != changed
}

// marksOf reads the scores of ledgerHead and members, which are zero for those that are missing.
func marksOf(scores []float64, members []string) (_ marks, whole bool) {
	if len(scores) != len(ledgerHead)+len(members) || slices.Max(scores[:3]) >= 0 {
		return marks{}, false
	}
	read := marks{members: members, last: make([]uint64, len(members)), now: remote.Reading{
		Stamp: store.Stamp{Epoch: uint64(-1 - scores[0]), Seq: uint64(-1 - scores[1])},
		Timed: uint64(scores[3]), Untimed: uint64(scores[4]), Aging: uint64(scores[5]),
	}}
	for i, score := range scores[len(ledgerHead):] {
		read.last[i] = uint64(max(-1-scores[2], score))
	}
	return read, true
}
