package redisstore

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

// The commonest call only confirms that this instance's copy is still current. A script would add half
// to its time, and so would the goroutine of a call. So on a single server that is quick, it is plain
// commands in one round trip, on a client whose own deadlines are short.

// confirmingClients returns the client if it may be used for plain reads. If the same client can be had
// with short deadlines, it returns that too.
func confirmingClients(client redis.UniversalClient, timeout time.Duration) (plain, hasty *redis.Client) {
	plain, ok := client.(*redis.Client)
	switch {
	case !ok || cachesReads(plain.Options()):
		return nil, nil
	case losesHooks(plain):
		return plain, nil
	}
	return plain, plain.WithTimeout(timeout / slowDivisor)
}

// losesHooks reports whether WithTimeout would drop hooks of a client, as it does before go-redis 9.24.
func losesHooks(client *redis.Client) bool {
	var major, minor int
	if _, err := fmt.Sscanf(redis.Version(), "%d.%d", &major, &minor); err == nil && minor >= 24 {
		return false
	}
	hooks := reflect.ValueOf(client).Elem().FieldByName("slice")
	return hooks.Kind() != reflect.Slice || hooks.Len() > 0
}

// cachesReads reports whether a client has a cache of its own. Older releases of go-redis lack the fields.
func cachesReads(options *redis.Options) bool {
	return slices.ContainsFunc([]string{"ClientSideCache", "ClientSideCacheConfig"}, func(name string) bool {
		field := reflect.ValueOf(options).Elem().FieldByName(name)
		return field.IsValid() && !field.IsZero()
	})
}

// ledgerHead are the members that confirm reads besides those of the entry.
var ledgerHead = []string{"#epoch", "#clock", "#floor", "#aging"}

// confirm is a lookup that can only judge the entry under key if it has a label. In any other case the
// state is absent, and a script has to decide.
func (c *conn) confirm(ctx context.Context, key string, have label) (finding, error) {
	// Over a slow link, a second round trip costs more than a script.
	if c.plain == nil || !c.quick() || c.verifyDue() {
		return finding{}, nil
	}
	// In a crowd, a lookup waits its turn with the whole time-out.
	limit := c.timeout / slowDivisor
	if c.hasty == nil || c.patience(ctx) < 2*limit || !c.turns.TryAcquire(1) {
		return guarded(ctx, c, toLedger, func(ctx context.Context) (finding, error) { return c.readPlainly(ctx, c.plain, key, have) })
	}
	defer c.turns.Release(1)
	defer meter(ctx)()
	sent := c.uptime()
	ctx = c.hastyDeadline.within(ctx, sent, limit) // for getting a connection
	found, err := c.readPlainly(ctx, c.hasty, key, have)
	if err != nil { // a pause of this process ends a deadline too, so it is left to the script to fail
		c.pace.latency.Store(int64(limit))
		return finding{}, nil
	}
	c.noteAnswer(toLedger, c.uptime()-sent)
	return found, nil
}

func (c *conn) readPlainly(ctx context.Context, client *redis.Client, key string, have label) (finding, error) {
	known := *c.history.known.Load()
	_, members := have.parse()
	pipe := client.Pipeline()
	pipe.ZRem(ctx, c.names.ledger, "#") // as in masterLua; go-redis judges the connection by the first command
	entry := pipe.HMGet(ctx, key, "label", "proof")
	ledger := pipe.ZMScore(ctx, c.names.ledger, slices.Concat(ledgerHead, members)...)
	if _, err := pipe.Exec(ctx); err != nil {
		if _, refused := errors.AsType[redis.Error](err); refused {
			err = nil
		}
		return finding{}, err
	}
	read, whole := marksOf(ledger.Val(), members)
	if !whole || read.now.Epoch != known.Epoch || read.now.Seq < known.Seq || len(entry.Val()) != 2 ||
		label(text(entry.Val()[0])) != have {
		return finding{}, nil
	}
	c.history.see(read.now.Stamp, c.uptime(), 0)
	found := finding{label: have, timeless: true}
	found.settle(read, proof(text(entry.Val()[1])), have)
	return found, nil
}

// marksOf reads the scores of ledgerHead and members, which are zero for those that are missing.
func marksOf(scores []float64, members []string) (_ marks, whole bool) {
	if len(scores) != len(ledgerHead)+len(members) || slices.Max(scores[:3]) >= 0 {
		return marks{}, false
	}
	read := marks{members: members, last: make([]uint64, len(members)), now: remote.Reading{
		Stamp: store.Stamp{Epoch: uint64(-1 - scores[0]), Seq: uint64(-1 - scores[1])}, Aging: uint64(scores[3]),
	}}
	for i, score := range scores[len(ledgerHead):] {
		read.last[i] = uint64(max(-1-scores[2], score))
	}
	return read, true
}
