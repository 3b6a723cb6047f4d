package redisstore

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

// longestLife is how long Redis keeps an entry that never expires, so that no key stays for good.
const longestLife = 30 * 24 * time.Hour

// entry is a record on its way to Redis.
type entry struct {
	keys   []string // its own, then that of a lease to end
	token  string   // of that lease
	label  label
	record []byte
	life   time.Duration
}

func (e entry) args() []any { return []any{string(e.label), e.record, e.life.Milliseconds(), e.token} }

// Put implements store.Conn. It also ends the request's lease on the entry.
func (c *conn) Put(ctx context.Context, r *store.Record) (store.Outcome, error) {
	if c.health.suspect.Load() {
		return store.Outdated, errUnavailable
	}
	encoded, err := r.MarshalBinary()
	if err != nil {
		return store.Outdated, err
	}
	e := entry{keys: []string{c.names.entry([]byte(r.Key))}, label: labelOf(r, encoded), record: encoded, life: longestLife}
	if !r.Expires.IsZero() {
		e.life = max(min(e.life-time.Millisecond, time.Until(r.Expires)), 0) + time.Millisecond
	}
	request := remote.From(ctx)
	if lease := request.Notes().Lease; lease.Entry == e.keys[0] && r.Response.Fresh(time.Now()) {
		e.keys, e.token = append(e.keys, c.names.lease(lease.Entry)), lease.Token
	}

	since := c.copies.Stamp()
	outcome, err := c.put(ctx, e)
	if outcome == store.Outdated {
		return outcome, err
	}
	if e.token != "" {
		request.Note(func(n *remote.Notes) { n.Lease.Entry = "" })
	}
	if r.Response.Label != string(e.label) { // a record that is put again may be in use
		r.Response.Label = string(e.label)
	}
	c.keepCopy(r, since)
	return outcome, nil
}

func (c *conn) put(ctx context.Context, e entry) (store.Outcome, error) {
	if c.apart.Load() {
		return c.putApart(ctx, e)
	}
	_, rest, err := c.ask(ctx, toLedger, putScript, e.keys, e.args()...)
	switch {
	case c.crossed(err):
		return c.putApart(ctx, e)
	case err != nil:
		return store.Outdated, err
	case len(rest) != 1:
		return store.Outdated, errMalformed
	}
	return store.Outcome(number(rest[0])), nil
}
