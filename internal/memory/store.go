// Package memory is the built-in store. Reads take no lock, except that of a tag with an entry
// limit. One mutex orders all changes.
package memory

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/routecache/routecache/core/store"
)

// epoch is the only one: the records and the clock live and die together.
const epoch = 1

// Driver opens an empty Store for each cache.
type Driver struct{}

// Open implements store.Store.
func (Driver) Open(cfg store.Config) (store.Conn, error) { return New(cfg), nil }

// Store keeps records within a byte budget. It implements store.Conn and store.Resizer.
type Store struct {
	cfg   store.Config
	seed  maphash.Seed
	born  time.Time
	nodes *xsync.Map[uint64, *node] // by the hash of the key; a collision is a miss
	seq   atomic.Uint64
	// unswept counts the invalidated groups that still hold nodes. While it is zero, being in
	// nodes proves a record valid.
	unswept atomic.Int64
	crowded atomic.Bool // a hold has been refused for lack of room, and no record has left since

	_        [64]byte // keeps what changes below off the cache line that every read needs
	mu       sync.Mutex
	marks    marks
	tagged   map[string]*group
	expiring map[int64]*group // by whole seconds since born
	dead     []*group
	queues
	entries   int
	bytes     int64
	heldBytes int64 // the part that holders take
	sweeping  bool
	closed    bool
	sweeper   sync.WaitGroup
}

// New returns an empty store.
func New(cfg store.Config) *Store {
	s := &Store{
		cfg:      cfg,
		seed:     maphash.MakeSeed(),
		born:     time.Now(),
		nodes:    xsync.NewMap[uint64, *node](),
		marks:    newMarks(cfg.MaxBytes),
		tagged:   map[string]*group{},
		expiring: map[int64]*group{},
	}
	s.init()
	s.bytes = s.marks.size()
	return s
}

// Stamp reads the clock.
func (s *Store) Stamp() store.Stamp { return store.Stamp{Epoch: epoch, Seq: s.seq.Load()} }

// Get implements store.Conn.
func (s *Store) Get(_ context.Context, key []byte, now time.Time) (*store.Record, store.Stamp, error) {
	// unswept is read before the map. Read after it, a sweep could finish in between and vouch for
	// a node that it had just removed. It is read after the clock, for the same reason that
	// Invalidate advances the clock last.
	stamp := s.Stamp()
	doubt := s.unswept.Load() != 0
	n, ok := s.nodes.Load(maphash.Bytes(s.seed, key))
	if !ok || n.record.Key != string(key) || n.record.Expired(now) || doubt && n.invalidated() {
		return nil, stamp, nil
	}
	n.touch()
	return n.record, stamp, nil
}

// Put implements store.Conn.
func (s *Store) Put(_ context.Context, r *store.Record) (store.Outcome, error) {
	return s.PutAs(r, r.Tags, r.VariantOf, r.Stamp), nil
}

// PutAs stores r as if it had these tags and this stamp, for a caller that keeps copies of
// another store's records.
func (s *Store) PutAs(r *store.Record, tags []string, variantOf string, since store.Stamp) store.Outcome {
	n := newNode(r, maphash.String(s.seed, r.Key), len(tags))

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || !s.unchanged(since, r.Key, tags) {
		return store.Outdated
	}
	outcome := store.Added
	if old, ok := s.nodes.Load(n.hash); ok {
		if old.record.Key == r.Key && !old.invalidated() && !old.record.Expired(time.Now()) {
			outcome = store.Replaced
		}
		n.reads.Store(old.reads.Load())
		s.detach(old, store.Removed) // it stays in nodes, so that reads find one or the other
	}
	if n.size+int64(len(tags)+3)*groupBytes+s.marks.size() > s.cfg.MaxBytes {
		s.nodes.Delete(n.hash)
		return store.TooLarge
	}
	s.attach(n, tags, variantOf)
	s.nodes.Store(n.hash, n)
	s.shrink(n)
	return outcome
}

func (s *Store) unchanged(since store.Stamp, key string, tags []string) bool {
	if since == s.Stamp() {
		return true
	}
	latest := s.marks.last(key)
	for _, tag := range tags {
		latest = max(latest, s.marks.last(tag))
	}
	return since.Epoch == epoch && latest <= since.Seq
}

// Resized implements store.Resizer.
func (s *Store) Resized(r *store.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.find(r.Key); n != nil && n.record == r {
		growth := n.resize()
		s.bytes += growth
		s.cfg.Observe(r, store.Grew, growth)
		s.shrink(n)
	}
}

// Remove frees r if it is still the record under its key. It leaves no mark.
func (s *Store) Remove(r *store.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.find(r.Key); n != nil && n.record == r {
		s.remove(n, store.Removed)
	}
}

func (s *Store) find(key string) *node {
	if n, ok := s.nodes.Load(maphash.String(s.seed, key)); ok && n.record.Key == key {
		return n
	}
	return nil
}

// Marks implements store.Conn.
func (s *Store) Marks(_ context.Context, tags []string) (store.Marks, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return store.Marks{Now: s.Stamp(), Last: s.marks.lastOf(tags)}, nil
}

// Invalidate implements store.Conn. It takes the same time however many records carry the tags.
func (s *Store) Invalidate(_ context.Context, tags []string) (store.Marks, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last, seq := s.marks.lastOf(tags), s.seq.Load()+1
	for _, tag := range tags {
		s.marks.set(tag, seq)
		if g := s.tagged[tag]; g != nil {
			s.kill(g)
		}
		if n := s.find(tag); n != nil {
			s.remove(n, store.Removed)
		}
	}
	// The clock moves last, so that Get never pairs the new reading with a record that this call
	// ends. A revalidation would carry that record's body past the write.
	s.seq.Store(seq)
	s.startSweep()
	return store.Marks{Now: s.Stamp(), Last: last}, nil
}

// Scan implements store.Conn.
func (s *Store) Scan(ctx context.Context, visit func(*store.Record) bool) error {
	now := time.Now()
	s.nodes.Range(func(_ uint64, n *node) bool {
		return ctx.Err() == nil && (n.invalidated() || n.record.Expired(now) || visit(n.record))
	})
	return ctx.Err()
}

// Purge implements store.Conn.
func (s *Store) Purge(ctx context.Context) (int, error) {
	now, purged := time.Now(), 0
	s.nodes.Range(func(_ uint64, n *node) bool {
		if n.invalidated() || n.record.Expired(now) {
			s.mu.Lock()
			if !n.detached.Load() {
				s.remove(n, store.Expired)
				purged++
			}
			s.mu.Unlock()
		}
		return ctx.Err() == nil
	})
	return purged, ctx.Err()
}

// Close implements store.Conn. It frees every record.
func (s *Store) Close() error {
	s.mu.Lock()
	s.closed = true
	s.nodes.Range(func(_ uint64, n *node) bool {
		s.remove(n, store.Removed)
		return true
	})
	s.bytes += s.ghosts.fit(0)
	s.mu.Unlock()
	s.sweeper.Wait()
	return nil
}
