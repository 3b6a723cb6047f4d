package redisstore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

const (
	// leaseLife is how long a lease outlives a holder that has died.
	leaseLife = 3 * time.Second
	// leaseRenewal is how often a living holder extends it.
	leaseRenewal = time.Second
)

// token returns a lease's value. Its words are the epoch and the seq of the holder's stamp, after the
// instance's ID and a random one.
func (c *conn) token(stamp store.Stamp) string {
	return c.id + randomHex() + hexWord(stamp.Epoch) + hexWord(stamp.Seq)
}

// Lease implements store.Fleet.
func (c *conn) Lease(ctx context.Context, name string) (release func(futile bool), err error) {
	lease := remote.Lease{Key: c.names.lease("", name), Token: c.token(store.Stamp{})}
	if holder, _, err := c.claim(ctx, lease, ""); err != nil || holder != "" {
		return nil, err
	}
	stop := c.renew(lease)
	return func(futile bool) {
		stop()
		c.update(releaseScript, lease, futile)
	}, nil
}

// Claim implements remote.Conn.
func (c *conn) Claim(ctx context.Context, claim remote.Claim) (release func(futile bool), changed bool, err error) {
	if c.health.suspect.Load() {
		return nil, false, errUnavailable
	}
	request := remote.From(ctx)
	notes := request.Notes()
	if notes.Stamp.Epoch == 0 {
		notes.Stamp = *c.history.known.Load()
	}
	lease := remote.Lease{Entry: c.names.entry([]byte(claim.Key)), Token: c.token(notes.Stamp)}
	lease.Key = c.names.lease(lease.Entry, claim.Name)

	holder, stored, err := c.claim(ctx, lease, "")
	if holder != "" && c.overtaken(ctx, holder, claim.Tags) {
		holder, stored, err = c.claim(ctx, lease, holder)
	}
	changed = err == nil && stored != "" && string(stored) != notes.Label
	if claim.Seen != nil {
		changed = err == nil && string(stored) != claim.Seen.Response.Label
	}
	if holder != "" { // the wait is for the other instance, so it costs no budget
		request.Note(func(n *remote.Notes) { n.Spent = notes.Spent })
		return nil, changed, nil
	}
	if err != nil && !errors.Is(err, errBudget) { // a claim that was not waited for may yet be granted
		return nil, false, err
	}
	request.Note(func(n *remote.Notes) { n.Lease = lease })
	stop := c.renew(lease)
	return func(futile bool) {
		stop()
		if now := request.Notes().Lease; futile || now.Token != lease.Token || now.Entry != "" { // or else Put has ended it
			c.spawn(func() { c.update(releaseScript, lease, futile) })
		}
	}, changed, nil
}

// claim tries for a lease. It returns the holder if that is another, and the label of the lease's entry.
func (c *conn) claim(ctx context.Context, lease remote.Lease, displace string) (holder string, stored label, err error) {
	keys := []string{lease.Key}
	if lease.Entry != "" {
		keys = append(keys, lease.Entry)
	}
	reply, err := run(ctx, c, claimScript, keys, (*redis.Cmd).StringSlice, lease.Token, leaseLife.Milliseconds(), displace)
	if err != nil {
		return "", "", err
	}
	if len(reply) != 2 {
		return "", "", errMalformed
	}
	return reply[0], label(reply[1]), nil
}

// overtaken reports whether a write has made sure that a holder's response will not be stored.
func (c *conn) overtaken(ctx context.Context, holder string, tags []string) bool {
	if len(holder) != 4*word {
		return true
	}
	stamp := parseStamp(holder[2*word:])
	read, err := c.marks(ctx, toLedger, members(tags), readOnly)
	return err == nil && (read.now.Epoch != stamp.Epoch || slices.ContainsFunc(read.last, func(last uint64) bool { return last > stamp.Seq }))
}

// update extends or releases a lease. If it fails the lease runs out, and at worst the handler runs twice.
func (c *conn) update(script *redis.Script, lease remote.Lease, futile bool) {
	_, _ = run(c.background, c, script, []string{lease.Key}, (*redis.Cmd).Int, lease.Token, leaseLife.Milliseconds(), futile)
}

// renew extends a lease in the background until stop is called.
func (c *conn) renew(lease remote.Lease) (stop func()) {
	holding, stop := context.WithCancel(c.background)
	c.spawn(func() {
		for {
			select {
			case <-holding.Done():
				return
			case <-time.After(leaseRenewal):
				c.update(extendScript, lease, false)
				// The ledger of an empty cache must not expire under a slow handler.
				_, _ = c.marks(holding, toLedger, nil, 0)
			}
		}
	})
	return stop
}
