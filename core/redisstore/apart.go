package redisstore

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/core/store"
)

// On a Cluster no script may touch both an entry and the ledger, even if one server holds all slots.
// So a lookup and a Put are two calls each, made at the same time.

// labelMemory holds the labels that entries last had, so that a lookup can ask for the right marks
// before it has the entry. A collision costs a round trip.
type labelMemory [4096]atomic.Pointer[label]

func (m *labelMemory) slot(key string) *atomic.Pointer[label] {
	return &m[xxh3.HashString(key)%uint64(len(m))]
}

func (m *labelMemory) note(key string, l label) {
	if last := m.slot(key).Load(); last == nil || *last != l {
		m.slot(key).Store(&l)
	}
}

// members returns those that the entry under key is likely to have.
func (m *labelMemory) members(key string, have label) []string {
	if last := m.slot(key).Load(); last != nil && (have == "" || have == noRecord) {
		have = *last
	}
	_, members := have.parse()
	return members
}

// crossed reports whether an error says that the server is a Cluster node, and if so notes that.
func (c *conn) crossed(err error) bool {
	if !isCrossSlot(err) {
		return false
	}
	c.apart.Store(true)
	return true
}

// lookupApart is lookup in two calls. The entry is valid at the reading that is returned.
func (c *conn) lookupApart(ctx context.Context, key string, have label) (finding, error) {
	var (
		entry               []string
		read                marks
		entryErr, ledgerErr error
	)
	together(
		func() {
			entry, entryErr = run(ctx, c, fetchScript, []string{key}, (*redis.Cmd).StringSlice, string(have))
		},
		func() { read, ledgerErr = c.marks(ctx, toLedger, c.labels.members(key, have), 0) })
	if err := cmp.Or(ledgerErr, entryErr); err != nil {
		return finding{}, err
	}
	if len(entry) != 3 {
		return finding{}, errMalformed
	}
	found, p := finding{now: read.now, label: label(entry[0]), record: entry[2]}, proof(entry[1])
	if found.label == "" {
		return found, nil
	}
	c.labels.note(key, found.label)
	// The entry may also have been stored just after the ledger was read.
	if stamp, members := found.label.parse(); !read.cover(found.label) || stamp.Epoch != read.now.Epoch ||
		p.reading(found.label, stamp.Seq) > read.now.Seq {
		if read, ledgerErr = c.marks(ctx, toLedger, members, 0); ledgerErr != nil {
			return finding{}, ledgerErr
		}
	}
	found.settle(read, p, have)
	return found, nil
}

// putApart is put in two calls. The record is written before it is known to be valid, which does no
// harm: each read judges it again, and it replaces no entry with a later stamp.
func (c *conn) putApart(ctx context.Context, e entry) (store.Outcome, error) {
	var (
		old                 []string
		read                marks
		entryErr, ledgerErr error
	)
	stamp, members := e.label.parse()
	judge := func() { read, ledgerErr = c.marks(ctx, toLedger, members, e.life) }
	write := func(upTo uint64) {
		old, entryErr = run(ctx, c, writeScript, e.keys, (*redis.Cmd).StringSlice, append(e.args(), upTo)...)
	}
	if entryErr = redis.Nil; stamp.Epoch == c.history.known.Load().Epoch {
		together(judge, func() { write(stamp.Seq) })
	} else {
		judge()
	}
	if _, valid := read.judge(e.label, ""); ledgerErr != nil || !valid {
		return store.Outdated, ledgerErr
	}
	if errors.Is(entryErr, redis.Nil) {
		write(read.now.Seq)
	}
	switch {
	case errors.Is(entryErr, redis.Nil):
		return store.Outdated, nil
	case entryErr != nil:
		return store.Outdated, entryErr
	case len(old) != 2:
		return store.Outdated, errMalformed
	}
	c.labels.note(e.keys[0], e.label)

	replaced := label(old[0])
	if _, members := replaced.parse(); !read.cover(replaced) {
		read, _ = c.marks(ctx, toLedger, members, 0) // the record is stored, whatever it replaced
	}
	if _, valid := read.judge(replaced, proof(old[1])); valid && replaced != "" {
		return store.Replaced, nil
	}
	return store.Added, nil
}

// remove removes an entry if it still has a label.
func (c *conn) remove(ctx context.Context, key string, l label) error {
	_, err := run(ctx, c, removeScript, []string{key}, (*redis.Cmd).Int, string(l))
	return err
}
