package redisstore

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
	"github.com/routecache/routecache/internal/remote"
)

// Near implements remote.Conn.
func (c *conn) Near(key []byte, now time.Time) (*store.Record, store.Stamp) {
	heard := c.trusted(now) // before the copy is read, so that the copy has seen all that it covers
	if heard.Epoch == 0 {
		return nil, store.Stamp{}
	}
	// Another instance may have refreshed a stale copy, which takes no invalidation.
	if own, _, _ := c.copies.Get(c.background, key, now); own != nil && own.Stamp.Epoch == heard.Epoch && own.Response.Fresh(now) {
		return own, heard
	}
	return nil, store.Stamp{}
}

func (c *conn) trusted(now time.Time) store.Stamp {
	if c.health.suspect.Load() {
		return store.Stamp{}
	}
	return c.near.trusted(now)
}

// NearCopies lets package lookup remember the hits of the near cache.
func (c *conn) NearCopies() *memory.Store {
	if c.near == nil {
		return nil
	}
	return c.copies
}

// Trusts is Near's test of a copy, for such a hit. The caller checks afterwards that the copy is valid.
func (c *conn) Trusts(own *store.Record, now time.Time) bool {
	return own.Stamp.Epoch == c.trusted(now).Epoch
}

// Peek implements remote.Conn.
func (c *conn) Peek(key []byte, now time.Time) *store.Record {
	if c.near != nil { // Near is as quick
		return nil
	}
	own, _, _ := c.copies.Get(c.background, key, now)
	return own
}

// Get implements store.Conn.
func (c *conn) Get(ctx context.Context, key []byte, now time.Time) (*store.Record, store.Stamp, error) {
	if own, heard := c.Near(key, now); own != nil {
		return own, heard, nil
	}
	r, found, err := c.get(ctx, key, now)
	request := remote.From(ctx)
	request.Note(func(n *remote.Notes) {
		n.Reserve = false
		n.Failed, n.Label = err != nil, string(found.label)
		// Without the time, a reading places the arrival only if nothing has happened since.
		if err == nil && (!found.timeless || found.now.Stamp == request.Known) {
			n.Reading = found.now
		}
		if found.lease.Token != "" {
			n.Lease = found.lease
		}
	})
	return r, found.now.Stamp, err
}

func (c *conn) get(ctx context.Context, key []byte, now time.Time) (*store.Record, finding, error) {
	if c.health.suspect.Load() {
		return nil, finding{}, errUnavailable
	}
	own, since, _ := c.copies.Get(ctx, key, now)
	name := c.names.entry(key)
	if own != nil && own.Response.Fresh(now) {
		if found, err := c.confirm(ctx, name, label(own.Response.Label)); err != nil {
			return nil, finding{}, err
		} else if found.state == held || found.state == dead && !remote.From(ctx).Reserves() {
			return c.resolve(key, name, found, own, since, now), found, nil
		}
	}

	if !c.admits(toAnyKey) {
		// A node with entries is down. The clock still keeps this request from joining an older flight.
		read, err := c.marks(ctx, toLedger, nil, idleLife)
		return nil, finding{now: read.now}, err
	}

	if _, behind := c.reading.LoadOrStore(name, nil); !behind {
		defer c.reading.Delete(name)
		return c.read(ctx, key, name, own, since, now)
	}
	return c.readInCrowd(ctx, key, name, own, now)
}

// readInCrowd is read for a request that is not alone, so that the body is not sent once for each.
// Each still has the entry judged for itself, since another's reading may be from before a write.
// They share only the record.
func (c *conn) readInCrowd(ctx context.Context, key []byte, name string, own *store.Record, now time.Time) (*store.Record, finding, error) {
	found, err := c.lookup(ctx, name, noRecord)
	if err != nil || found.state != held {
		return nil, found, err
	}
	if labelled(own, found.label) {
		return own, found, nil
	}
	if r, err := c.fetch(ctx, slices.Clone(key), name, found.label, now); err != nil {
		return nil, finding{}, err
	} else if labelled(r, found.label) {
		return r, found, nil
	}
	own, since, _ := c.copies.Get(ctx, key, now)
	return c.read(ctx, key, name, own, since, now)
}

// fetch waits for a record that a crowd shares. The call itself is on no one request's budget.
func (c *conn) fetch(ctx context.Context, key []byte, name string, wanted label, now time.Time) (*store.Record, error) {
	defer meter(ctx)()
	result := c.fetches.DoChan(name+string(wanted), func() (any, error) {
		r, since, _ := c.copies.Get(c.background, key, now)
		if labelled(r, wanted) {
			return r, nil
		}
		r, _, err := c.read(c.background, key, name, r, since, now)
		return r, err
	})
	select {
	case shared := <-result:
		r, _ := shared.Val.(*store.Record)
		return r, shared.Err
	case <-time.After(c.patience(ctx)):
		return nil, errBudget
	}
}

func labelled(r *store.Record, l label) bool { return r != nil && label(r.Response.Label) == l }

// read asks Redis for the entry under name, given what the copies held when their clock read since.
func (c *conn) read(ctx context.Context, key []byte, name string, own *store.Record, since store.Stamp, now time.Time) (*store.Record, finding, error) {
	var have label
	if own != nil {
		have = label(own.Response.Label)
	}
	found, err := c.lookup(ctx, name, have)
	if err != nil {
		return nil, finding{}, err
	}
	return c.resolve(key, name, found, own, since, now), found, nil
}

// resolve returns the record that a lookup has found, and brings the copies into line with it.
func (c *conn) resolve(key []byte, name string, found finding, own *store.Record, since store.Stamp, now time.Time) *store.Record {
	c.near.notice(found.now.Stamp)
	c.prove(name, found)
	if found.state == held {
		return own
	}
	if r := c.decode(found, now); r != nil && r.Key == string(key) {
		c.keepCopy(r, since)
		return r
	}
	switch {
	case own == nil:
	case own.VariantOf != "" && found.state != changed:
		// The other variants have most likely ended with it, and each would cost a round trip to find out.
		_, _ = c.copies.Invalidate(c.background, []string{member(own.VariantOf)}) // memory does not fail
	default:
		c.copies.Remove(own)
	}
	return nil
}

// finding is the result of a lookup.
type finding struct {
	now    remote.Reading
	state  state
	label  label  // of the entry that Redis still holds
	proved uint64 // the reading at which that was last known to be valid
	record string

	timeless bool         // it comes from confirm
	lease    remote.Lease // that the lookup has taken for its request
}

// settle sets the state of an entry from marks that cover it, as lookupScript would.
func (f *finding) settle(read marks, p proof, have label) {
	var valid bool
	f.now = read.now
	switch f.proved, valid = read.judge(f.label, p); {
	case !valid:
		f.state = dead
	case f.label == have || have == noRecord:
		f.state = held
	default:
		f.state = changed
	}
}

// lookup reads and judges the entry under a Redis key, given the label of this instance's copy.
func (c *conn) lookup(ctx context.Context, key string, have label) (finding, error) {
	if c.apart.Load() {
		return c.lookupApart(ctx, key, have)
	}
	keys, args := []string{key}, []any{string(have)}
	// A lookup that came too late would leave the lease with nobody.
	if have != noRecord && c.quick() && remote.From(ctx).Reserves() {
		keys, args = append(keys, c.names.lease(key)), append(args, c.id+randomHex(), leaseLife.Milliseconds())
	}
	now, rest, err := c.ask(ctx, toLedger, lookupScript, keys, args...)
	if c.crossed(err) {
		return c.lookupApart(ctx, key, have)
	}
	found := finding{now: now}
	if len(rest) > 0 {
		found.state = state(number(rest[0]))
	}
	if len(rest) > 1 && found.state < held {
		found.lease = remote.Lease{Entry: key, Token: text(rest[1]), Reserved: time.Now()}
	} else if len(rest) > 1 {
		found.proved, found.label = number(rest[1]), have
	}
	if len(rest) > 3 {
		found.label, found.record = label(text(rest[2])), text(rest[3])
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
