// Package redisstore lets the instances of a service share one cache, through a go-redis client
// for a standalone server, Sentinel or Cluster.
//
// The invalidation promise holds across instances, and one of them runs the handler for all. When
// Redis cannot be reached, handlers answer. docs/redis.md says what is promised meanwhile.
package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
	"github.com/routecache/routecache/internal/remote"
)

// shortestLag keeps a near cache from asking Redis without pause.
const shortestLag = 10 * time.Millisecond

// Config describes a store. The zero value works.
type Config struct {
	// Prefix begins every key and channel. Instances with the same prefix share a cache, and
	// applications must have different ones. The default is "routecache".
	Prefix string

	// Timeout is the longest wait for one call, whatever the client's own settings. A read waits at
	// most twice as long in all, and at most 40% of the time left to its deadline. When Redis stops
	// answering, a breaker spares later calls. The default is 250 ms.
	Timeout time.Duration

	// NearCacheLag, if not zero, lets fresh hits be answered from this instance's memory with no
	// round trip. Such a hit may miss a write that another instance acknowledged up to this long
	// before. It must be at least 10 ms.
	NearCacheLag time.Duration
}

// Store is a value for core.Config.Store.
type Store struct {
	client redis.UniversalClient
	cfg    Config
}

// New returns a store, or an error that names the field at fault. It does not contact Redis.
// The client stays the caller's: close it after the cache.
func New(client redis.UniversalClient, cfg Config) (*Store, error) {
	switch c := client.(type) {
	case *redis.Ring:
		// A Ring moves keys to another server and back, which would undo invalidations.
		return nil, errors.New("redisstore: client must not be a Ring; use a standalone, Sentinel or Cluster client")
	case interface{ ActiveDatabaseID() int }: // older releases of go-redis lack the type's name
		// So does a MultiDBClient, when it fails over and back.
		return nil, errors.New("redisstore: client must not be a MultiDBClient; use a standalone, Sentinel or Cluster client")
	case nil:
		return nil, errors.New("redisstore: client is nil")
	default:
		if c == (*redis.Client)(nil) || c == (*redis.ClusterClient)(nil) {
			return nil, errors.New("redisstore: client is nil")
		}
	}
	if cfg.Timeout < 0 {
		return nil, errors.New("redisstore: Config.Timeout must not be negative")
	}
	if cfg.NearCacheLag != 0 && cfg.NearCacheLag < shortestLag {
		return nil, fmt.Errorf("redisstore: Config.NearCacheLag must be zero or at least %v", shortestLag)
	}
	cfg.Prefix = cmp.Or(cfg.Prefix, "routecache")
	cfg.Timeout = cmp.Or(cfg.Timeout, 250*time.Millisecond)
	return &Store{client, cfg}, nil
}

// Open implements [store.Store]. The cache calls it.
func (s *Store) Open(cfg store.Config) (store.Conn, error) {
	if s == nil || s.client == nil {
		return nil, errors.New("a redisstore.Store must come from redisstore.New")
	}
	c := &conn{client: s.client, timeout: s.cfg.Timeout, log: cfg.Logger, born: time.Now(), id: randomHex()}
	c.names = newNames(s.cfg.Prefix, s.client)
	c.history.known.Store(new(store.Stamp))
	c.poolSize = poolSizeOf(s.client)
	c.turns = semaphore.NewWeighted(int64(turnsPerConnection * c.poolSize))
	c.entryTurns = c.turns
	if c.cluster, _ = s.client.(cluster); c.cluster != nil {
		c.apart.Store(true)
		c.entryTurns = semaphore.NewWeighted(int64(turnsPerConnection * c.poolSize))
	}
	c.plain, c.hasty = confirmingClients(s.client, s.cfg.Timeout)
	c.background, c.stop = context.WithCancel(context.Background())

	limits := map[string]int{}
	for tag, limit := range cfg.MaxTagged {
		limits[member(tag)] = limit
	}
	cfg.MaxTagged = limits
	c.copies = memory.New(cfg)
	if s.cfg.NearCacheLag > 0 {
		c.startNear(s.cfg.NearCacheLag)
	}
	return c, nil
}

// cluster is a client whose keys are spread over several servers.
type cluster interface {
	ForEachMaster(context.Context, func(context.Context, *redis.Client) error) error
}

// conn is one cache's use of Redis. It implements store.Conn, store.Resizer, store.Fleet and remote.Conn.
type conn struct {
	client        redis.UniversalClient
	cluster       cluster       // nil for a single server
	apart         atomic.Bool   // no script may touch both an entry and the ledger
	plain, hasty  *redis.Client // see confirmingClients
	hastyDeadline sharedDeadline
	names         names
	timeout       time.Duration
	log           *slog.Logger
	born          time.Time
	id            string // tells this instance's messages and leases from the others'

	// A stalled node of a Cluster must not hold up calls to the ledger, so there these are two.
	turns, entryTurns *semaphore.Weighted
	poolSize          int

	// copies holds the records that this instance has seen, tagged with ledger members.
	copies *memory.Store
	near   *near // nil unless copies may answer without asking Redis

	reading sync.Map           // the entries for which a lookup that may bring the record is under way
	fetches singleflight.Group // of records, by entry and label
	labels  labelMemory

	health   health
	pace     pace
	history  history
	offset   offset
	verifyAt atomic.Int64  // the uptime at which to check the server's identity again
	marked   atomic.Uint64 // how many members this instance has invalidated
	prover   prover

	outbox       outbox
	warnOfDenial sync.Once

	background context.Context // ends at Close
	stop       context.CancelFunc
	spawning   sync.Mutex
	workers    sync.WaitGroup
}

var _ remote.Conn = (*conn)(nil)

func (c *conn) uptime() time.Duration { return time.Since(c.born) }

// spawn starts work that Close waits for. After Close it does nothing.
func (c *conn) spawn(work func()) {
	c.spawning.Lock()
	defer c.spawning.Unlock()
	if c.background.Err() == nil {
		c.workers.Go(work)
	}
}

// pause waits before another attempt, and returns false if the store was closed first.
func (c *conn) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-c.background.Done():
		return false
	}
}

// Resized implements store.Resizer.
func (c *conn) Resized(r *store.Record) { c.copies.Resized(r) }

// Close implements store.Conn. It fails if invalidations are lost with it.
func (c *conn) Close() error {
	c.spawning.Lock()
	c.stop()
	c.spawning.Unlock()
	c.workers.Wait()
	var err error
	if c.owes() {
		if err = c.repay(); err != nil {
			err = fmt.Errorf("redisstore: closed with invalidations that Redis has not received: %w", err)
		}
	}
	return errors.Join(err, c.copies.Close())
}
