package redisstore

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
)

// longestLife is how long Redis keeps an entry that never expires, so that no key stays for good.
const longestLife = 30 * 24 * time.Hour

// Get implements store.Conn.
func (c *conn) Get(ctx context.Context, key []byte, now time.Time) (*store.Record, store.Stamp, error) {
	if c.health.suspect.Load() {
		return nil, store.Stamp{}, errUnavailable
	}
	heard := c.near.trusted(now) // before the copy is read, so that the copy has seen all that it covers
	own, since, _ := c.copies.Get(ctx, key, now)
	// Another instance may have refreshed a stale copy, which takes no invalidation.
	fresh := own != nil && own.Response.Fresh(now)
	if fresh && own.Stamp.Epoch == heard.Epoch {
		return own, heard, nil
	}
	name := c.names.entry(key)
	if fresh {
		if stamp, err := c.confirm(ctx, name, label(own.Response.Label)); err != nil {
			return nil, stamp, err
		} else if stamp.Epoch != 0 {
			return own, stamp, nil
		}
	}

	if !c.admits(toAnyKey) {
		// A node with entries is down. The clock still keeps this request from joining an older flight.
		marks, err := c.marks(ctx, toLedger, nil, 0)
		return nil, marks.Now, err
	}

	if _, behind := c.reading.LoadOrStore(name, nil); !behind {
		defer c.reading.Delete(name)
		return c.read(ctx, key, name, own, since, now)
	}
	return c.readInCrowd(ctx, key, name, own, now)
}

// Peek returns this instance's copy without asking Redis whether it still holds, or nil.
func (c *conn) Peek(key []byte, now time.Time) *store.Record {
	if c.near != nil { // Get is as quick
		return nil
	}
	own, _, _ := c.copies.Get(c.background, key, now)
	return own
}

// readInCrowd is read for a request that is not alone, so that the body is not sent once for each.
// Each still has the entry judged for itself, since another's reading may be from before a write.
// They share only the record.
func (c *conn) readInCrowd(ctx context.Context, key []byte, name string, own *store.Record, now time.Time) (*store.Record, store.Stamp, error) {
	found, err := c.lookup(ctx, name, noRecord)
	if err != nil || found.state != held {
		return nil, found.now, err
	}
	if labelled(own, found.label) {
		return own, found.now, nil
	}
	shared, err, _ := c.fetches.Do(name+string(found.label), func() (any, error) {
		r, since, _ := c.copies.Get(ctx, key, now)
		if labelled(r, found.label) {
			return r, nil
		}
		r, _, err := c.read(ctx, key, name, r, since, now)
		return r, err
	})
	if err != nil {
		return nil, store.Stamp{}, err
	}
	if r, _ := shared.(*store.Record); labelled(r, found.label) {
		return r, found.now, nil
	}
	own, since, _ := c.copies.Get(ctx, key, now)
	return c.read(ctx, key, name, own, since, now)
}

func labelled(r *store.Record, l label) bool { return r != nil && label(r.Response.Label) == l }

// read asks Redis for the entry under name, given what the copies held when their clock read since.
func (c *conn) read(ctx context.Context, key []byte, name string, own *store.Record, since store.Stamp, now time.Time) (*store.Record, store.Stamp, error) {
	var have label
	if own != nil {
		have = label(own.Response.Label)
	}
	found, err := c.lookup(ctx, name, have)
	if err != nil {
		return nil, store.Stamp{}, err
	}
	c.near.notice(found.now)
	if found.state == held {
		return own, found.now, nil
	}
	if r := c.decode(found, now); r != nil && r.Key == string(key) {
		c.keepCopy(r, since)
		return r, found.now, nil
	}
	if own != nil {
		c.copies.Remove(own)
	}
	return nil, found.now, nil
}

// finding is the result of a lookup.
type finding struct {
	now    store.Stamp
	state  state
	label  label
	record string
}

// lookup reads and judges the entry under a Redis key, given the label of this instance's copy.
func (c *conn) lookup(ctx context.Context, key string, have label) (finding, error) {
	if c.cluster != nil {
		return c.lookupApart(ctx, key, have)
	}
	now, rest, err := c.ask(ctx, toLedger, lookupScript, []string{c.names.ledger, key}, []any{c.verifyDue(), string(have)})
	found := finding{now: now}
	if len(rest) > 0 {
		found.state = state(number(rest[0]))
	}
	if len(rest) == 3 {
		found.label, found.record = label(text(rest[1])), text(rest[2])
	}
	return found, err
}

// lookupApart is lookup where the entry and the ledger may be on two servers. The ledger comes
// second, so the entry is valid at the reading that is returned.
func (c *conn) lookupApart(ctx context.Context, key string, have label) (finding, error) {
	reply, err := run(ctx, c, fetchScript, key, (*redis.Cmd).StringSlice, string(have))
	if err != nil {
		return finding{}, err
	}
	if len(reply) != 2 {
		return finding{}, errMalformed
	}
	found := finding{label: label(reply[0]), record: reply[1]}
	var valid bool
	switch valid, found.now, err = c.judge(ctx, found.label, 0); {
	case err != nil || found.label == "":
	case !valid:
		found.state = dead
		_, err = run(ctx, c, removeScript, key, (*redis.Cmd).Int, string(found.label))
	case found.label == have || have == noRecord:
		found.state = held
	default:
		found.state = changed
	}
	return found, err
}

// decode returns the record that a lookup brought, or nil if there is none or it is of no use.
func (c *conn) decode(found finding, now time.Time) *store.Record {
	if found.state != changed {
		return nil
	}
	r, encoded := new(store.Record), []byte(found.record)
	err := r.UnmarshalBinary(encoded)
	if err == nil && labelOf(r, encoded) != found.label {
		err = errors.New("the record is not the one that its label describes")
	}
	if err != nil {
		c.log.Debug("routecache: an entry in Redis cannot be read", slog.Any("error", err))
		return nil
	}
	if r.Response.Label = string(found.label); r.Expired(now) {
		return nil
	}
	return r
}

// keepCopy keeps a record that Redis found valid after the copies' own clock read since. If an
// invalidation of it has arrived meanwhile, the copies refuse it.
func (c *conn) keepCopy(r *store.Record, since store.Stamp) {
	_, members := label(r.Response.Label).parse()
	var variantOf string
	if r.VariantOf != "" {
		variantOf = member(r.VariantOf)
	}
	c.copies.PutAs(r, members, variantOf, since)
}

// Put implements store.Conn.
func (c *conn) Put(ctx context.Context, r *store.Record) (store.Outcome, error) {
	if c.health.suspect.Load() {
		return store.Outdated, errUnavailable
	}
	encoded, err := r.MarshalBinary()
	if err != nil {
		return store.Outdated, err
	}
	life := longestLife
	if !r.Expires.IsZero() {
		life = max(min(life, time.Until(r.Expires)), 0) + time.Millisecond
	}

	// An invalidation between these two calls does no harm, since each read judges the entry again.
	l, since := labelOf(r, encoded), c.copies.Stamp()
	valid, now, err := c.judge(ctx, l, life)
	if !valid {
		return store.Outdated, err
	}
	old, err := run(ctx, c, writeScript, c.names.entry([]byte(r.Key)), (*redis.Cmd).Text, string(l), encoded, life.Milliseconds(), now.Seq)
	if errors.Is(err, redis.Nil) {
		return store.Outdated, nil
	} else if err != nil {
		return store.Outdated, err
	}
	if r.Response.Label != string(l) { // a record that is put again may be in use
		r.Response.Label = string(l)
	}
	c.keepCopy(r, since)

	if old != "" {
		if valid, _, _ := c.judge(ctx, label(old), 0); valid {
			return store.Replaced, nil
		}
	}
	return store.Added, nil
}
