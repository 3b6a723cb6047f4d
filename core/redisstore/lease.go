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
	lease := remote.Lease{Entry: c.names.entry([]byte(name)), Token: c.token(store.Stamp{})}
	if holder, _, err := c.claim(ctx, lease, ""); err != nil || holder != "" {
		return nil, err
	}
	stop := c.renew(lease)
	return func(futile bool) {
		stop()
		c.update(releaseScript, lease, futile)
	}, nil
}

// Claim implements remote.Conn. All flights for one entry have one lease, whatever their names.
func (c *conn) Claim(ctx context.Context, claim remote.Claim) (release func(futile bool), changed bool, err error) {
	request, entry := remote.From(ctx), c.names.entry([]byte(claim.Key))
	notes := request.Notes()
	if lease := notes.Lease; lease.Entry == entry && time.Since(lease.Reserved) < leaseRenewal {
		// Only this instance can have filled the entry since.
		own, _, _ := c.copies.Get(ctx, []byte(claim.Key), time.Now())
		return c.hold(request, lease), own != nil, nil
	}
	c.Forgo(request, false)
	if c.health.suspect.Load() {
		return nil, false, errUnavailable
	}
	if notes.Stamp.Epoch == 0 {
		notes.Stamp = *c.history.known.Load()
	}
	lease := remote.Lease{Entry: entry, Token: c.token(notes.Stamp)}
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
	return c.hold(request, lease), changed, nil
}

// Forgo implements remote.Conn.
func (c *conn) Forgo(r *remote.Request, futile bool) {
	var lease remote.Lease
	r.Note(func(n *remote.Notes) {
		if !n.Lease.Reserved.IsZero() {
			lease, n.Lease = n.Lease, remote.Lease{}
		}
	})
	if lease.Entry != "" {
		c.spawn(func() { c.update(releaseScript, lease, futile) })
	}
}

// hold keeps a lease for a request until it is released.
func (c *conn) hold(request *remote.Request, lease remote.Lease) (release func(futile bool)) {
	lease.Reserved = time.Time{}
	request.Note(func(n *remote.Notes) { n.Lease = lease })
	stop := c.renew(lease)
	return func(futile bool) {
		stop()
		if now := request.Notes().Lease; futile || now.Token != lease.Token || now.Entry != "" { // or else Put has ended it
			c.spawn(func() { c.update(releaseScript, lease, futile) })
		}
	}
}

// claim tries for a lease. It returns the holder if that is another, and the label of the lease's entry.
func (c *conn) claim(ctx context.Context, lease remote.Lease, displace string) (holder string, stored label, err error) {
	keys := []string{c.names.lease(lease.Entry), lease.Entry}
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
	read, err := c.marks(ctx, toLedger, members(tags), 0)
	return err == nil && (read.now.Epoch != stamp.Epoch || slices.ContainsFunc(read.last, func(last uint64) bool { return last > stamp.Seq }))
}

// update extends or releases a lease. If it fails the lease runs out, and at worst the handler runs twice.
func (c *conn) update(script *redis.Script, lease remote.Lease, futile bool) {
	_, _ = run(c.background, c, script, []string{c.names.lease(lease.Entry)}, (*redis.Cmd).Int, lease.Token, leaseLife.Milliseconds(), futile)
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
				_, _ = c.marks(holding, toLedger, nil, idleLife)
			}
		}
	})
	return stop
}
