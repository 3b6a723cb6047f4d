package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/seam"
)

// closeGrace is how long Close waits for refreshes that ignore their context.
const closeGrace = 5 * time.Second

// Cache is one response cache. It is safe for concurrent use, and several adapters may share it.
type Cache struct {
	cfg      Config
	defaults policy
	paths    *pattern.Paths
	scanner  *key.Scanner
	store    store.Conn
	fleet    store.Fleet // nil unless the store is shared
	copies   copies      // nil unless it keeps some
	log      *slog.Logger
	born     time.Time

	closed    atomic.Bool
	watching  atomic.Bool // the Use middleware has seen a request
	unwrapper atomic.Pointer[seam.Unwrapper]
	// writes counts this process's invalidations. It keeps flights apart when the store, whose
	// clock does that otherwise, cannot be reached.
	writes atomic.Uint64

	stats  stats
	events events

	flights flight.Registry[flightDetails, *answer]
	// notes remembers the keys that do not collapse for now, and the routes where an annotation has
	// another inside it.
	notes *flight.Notes
	// innermost remembers the routes where an annotation has none inside it.
	innermost *flight.Notes

	annotations atomic.Uint64
	routed      atomic.Bool // Route has been called
	warned      sync.Map    // of the warnings that have been logged
	editing     sync.Mutex  // makes Add and Update atomic within this process

	refreshes  *semaphore.Weighted
	background context.Context // ends at Close
	stop       context.CancelFunc
	closeOnce  func() error
}

// New returns a cache, or an error that names the field at fault. Call Close when done with it.
func New(cfg Config) (*Cache, error) {
	c, err := open(cfg)
	if err != nil {
		return nil, fmt.Errorf("routecache: Config.%w", err)
	}
	return c, nil
}

func open(cfg Config) (*Cache, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	paths, limits, err := compileResources(cfg.Resources)
	if err != nil {
		return nil, err
	}
	defaults, err := basePolicy().with(cfg.Defaults)
	if err != nil {
		return nil, fmt.Errorf("Defaults: %w", err)
	}
	c := &Cache{
		cfg:       cfg,
		defaults:  *defaults,
		paths:     paths,
		scanner:   key.NewScanner(cfg.Credentials, cfg.NotCredentials),
		log:       cfg.Logger,
		born:      time.Now(),
		stats:     newStats(),
		notes:     flight.NewNotes(),
		innermost: flight.NewNotes(),
		refreshes: semaphore.NewWeighted(int64(cfg.MaxRefreshes)),
	}
	c.store, err = cfg.Store.Open(store.Config{
		MaxBytes: cfg.MaxBytes, MaxEntries: cfg.MaxEntries, MaxVariants: maxVariants, MaxTagged: limits,
		Observe: c.observe, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, fmt.Errorf("Store: %w", err)
	}
	c.fleet, _ = c.store.(store.Fleet)
	c.copies, _ = c.store.(copies)
	c.background, c.stop = context.WithCancel(context.Background())
	c.closeOnce = sync.OnceValue(c.shutDown)
	return c, nil
}

// Close cancels background refreshes and waits up to five seconds for them, ends subscriptions and
// frees the entries in memory. Afterwards requests pass through to their handlers. Writes still
// invalidate a shared store, for the sake of the other instances.
func (c *Cache) Close() error { return c.closeOnce() }

// Done returns a channel that is closed when Close is called.
func (c *Cache) Done() <-chan struct{} { return c.background.Done() }

func (c *Cache) shutDown() error {
	c.closed.Store(true)
	c.stop()
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	var err error
	if c.refreshes.Acquire(ctx, int64(c.cfg.MaxRefreshes)) != nil {
		err = errors.New("routecache: a refresh is still running; its handler ignores its context")
	}
	c.events.close()
	return errors.Join(err, c.store.Close())
}

// Resources returns a copy of the configured resources.
func (c *Cache) Resources() map[string]Resource { return cloneResources(c.cfg.Resources) }

// now is time.Now for comparisons. It reads only the monotonic clock, which halves its cost.
func (c *Cache) now() time.Time { return c.born.Add(time.Since(c.born)) }

// warnOnce logs a mistake in the application's set-up, the first time that id is seen.
func (c *Cache) warnOnce(id, message string, attrs ...slog.Attr) {
	if _, seen := c.warned.LoadOrStore(id, true); !seen {
		c.log.LogAttrs(context.Background(), slog.LevelWarn, message, attrs...)
	}
}

func (c *Cache) debugging(ctx context.Context) bool { return c.log.Enabled(ctx, slog.LevelDebug) }
