package redisstore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
)

// The commonest call only confirms that this instance's copy is still current. A script would add
// half to its time, and so would the goroutine in timed. So on a single server it is two plain
// reads in one round trip, on a client whose own deadlines are the store's.

// confirmingClient returns that client, which shares the pool of the user's, or nil.
func confirmingClient(client redis.UniversalClient, timeout time.Duration) *redis.Client {
	single, ok := client.(*redis.Client)
	if !ok || single.Options().ClientSideCacheConfig != nil || single.Options().ClientSideCache != nil {
		return nil
	}
	return single.WithTimeout(timeout / 2) // the other half is for getting a connection
}

// confirm reads the clock if the entry under key has a label and is valid. It returns the zero Stamp
// if it is not so, or if a script has to decide.
func (c *conn) confirm(ctx context.Context, key string, have label) (store.Stamp, error) {
	known := c.known.Load()
	if c.confirming == nil || known == nil || c.verifyDue() || c.patience(ctx) < c.timeout {
		return store.Stamp{}, nil
	}
	select {
	case c.turns <- struct{}{}:
		defer func() { <-c.turns }()
	default: // in a crowd, a lookup waits its turn with the whole time-out
		return store.Stamp{}, nil
	}
	stamp, members := have.parse()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.timeout/2)
	defer cancel()
	pipe := c.confirming.Pipeline()
	current := pipe.HGet(ctx, key, "label")
	ledger := pipe.ZMScore(ctx, c.names.ledger, append([]string{"#epoch", "#clock", "#floor"}, members...)...)
	if _, err := pipe.Exec(ctx); err != nil {
		if _, answered := errors.AsType[redis.Error](err); answered {
			return store.Stamp{}, nil
		}
		// A pause of this process ends a deadline too, so it is left to heal's call to open the breaker.
		c.owe(nil)
		return store.Stamp{}, err
	}
	c.health.answeredAt.Store(c.uptime())

	scores := ledger.Val() // zero for a missing member
	if label(current.Val()) != have || len(scores) < 4 || slices.Max(scores[:3]) >= 0 {
		return store.Stamp{}, nil
	}
	now, last := store.Stamp{Epoch: uint64(-1 - scores[0]), Seq: uint64(-1 - scores[1])}, max(-1-scores[2], slices.Max(scores[3:]))
	if now.Epoch != stamp.Epoch || now.Epoch != known.Epoch || now.Seq < max(known.Seq, stamp.Seq) || last > float64(stamp.Seq) {
		return store.Stamp{}, nil
	}
	if now.Seq > known.Seq {
		c.known.Store(new(now))
	}
	return now, nil
}
