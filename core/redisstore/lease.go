package redisstore

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// leaseLife is how long a lease outlives a holder that has died.
	leaseLife = 3 * time.Second
	// leaseRenewal is how often a living holder extends it.
	leaseRenewal = time.Second
)

// Lease implements store.Fleet.
func (c *conn) Lease(ctx context.Context, name string) (release func(futile bool), err error) {
	key, token := c.names.lease(name), c.id+randomHex()
	claimed, err := run(ctx, c, claimScript, key, (*redis.Cmd).Bool, token, leaseLife.Milliseconds())
	if !claimed {
		return nil, err
	}
	// If this fails the lease runs out, and at worst the handler runs twice.
	update := func(script *redis.Script, futile bool) {
		_, _ = run(context.Background(), c, script, key, (*redis.Cmd).Int, token, leaseLife.Milliseconds(), futile)
	}
	holding, end := context.WithCancel(c.background)
	c.spawn(func() {
		for {
			select {
			case <-holding.Done():
				return
			case <-time.After(leaseRenewal):
				update(extendScript, false)
				// The ledger of an empty cache must not expire under a slow handler.
				_, _ = c.marks(holding, toLedger, nil, 0)
			}
		}
	})
	return func(futile bool) {
		end()
		update(releaseScript, futile)
	}, nil
}
