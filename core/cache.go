package core

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/chain"
	"github.com/routecache/routecache/internal/entries"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/read"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
	"github.com/routecache/routecache/internal/verify"
	"github.com/routecache/routecache/internal/write"
)

// Cache is one response cache. It is safe for concurrent use, and several adapters may share it.
type Cache struct {
	cfg       Config
	defaults  *policy.Policy
	store     store.Conn
	telemetry *telemetry.Telemetry
	entries   *entries.Editor
	checker   *verify.Checker
	engine    chain.Engine

	closed    atomic.Bool
	stop      context.CancelFunc
	closeOnce func() error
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
	resources, limits, err := compileResources(cfg.Resources)
	if err != nil {
		return nil, err
	}
	c := &Cache{cfg: cfg, telemetry: telemetry.New(cfg.Logger)}
	base := policy.Base(key.NewScanner(cfg.Credentials, cfg.NotCredentials), cfg.MaxBodyBytes, cfg.Version)
	if c.defaults, err = base.With(internalOptions(cfg.Defaults)); err != nil {
		return nil, fmt.Errorf("Defaults: %w", err)
	}
	c.store, err = cfg.Store.Open(store.Config{
		MaxBytes: cfg.MaxBytes, MaxEntries: cfg.MaxEntries, MaxVariants: maxVariants, MaxTagged: limits,
		Observe: c.telemetry.Observe, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, fmt.Errorf("Store: %w", err)
	}
	c.telemetry.Fleet, _ = c.store.(store.Fleet)

	clock := validity.NewClock(c.store)
	finder, tracker := lookup.NewFinder(c.store, clock), arrival.NewTracker(clock)
	c.entries = &entries.Editor{
		Store: c.store, Clock: clock, Finder: finder, Tracker: tracker, Resources: resources, Defaults: c.defaults,
		Telemetry: c.telemetry, Closed: &c.closed,
	}
	watcher := &write.Watcher{
		Clock: clock, Tracker: tracker, Resources: resources, Defaults: c.defaults, Entries: c.entries, Telemetry: c.telemetry,
	}
	c.checker = verify.New(verify.Config{
		Store: c.store, Clock: clock, Telemetry: c.telemetry, Resources: checkedResources(cfg.Resources), Repeating: watcher.Repeating,
		OnTest: tracker.Habits.Close,
	})
	clock.OnMark, watcher.Checker = c.checker.Marked, c.checker
	background, stop := context.WithCancel(context.Background())
	reader := read.New(read.Config{
		Store: c.store, Clock: clock, Finder: finder, Tracker: tracker, Resources: resources, Entries: c.entries,
		Telemetry: c.telemetry, Checker: c.checker, Background: background,
		MaxWait: cfg.MaxWait, RefreshTimeout: cfg.RefreshTimeout, MaxRefreshes: cfg.MaxRefreshes,
	})
	c.entries.Fills = reader.Fills
	c.engine = chain.Engine{Tracker: tracker, Reader: reader, Watcher: watcher, Closed: &c.closed}
	c.stop, c.closeOnce = stop, sync.OnceValue(c.shutDown)
	return c, nil
}

// Close runs the pending repeats of [InvalidateAgain], cancels background refreshes and waits up to five
// seconds for them, ends subscriptions and frees the entries in memory. Afterwards requests pass through
// to their handlers. Writes still invalidate a shared store, for the sake of the other instances.
func (c *Cache) Close() error { return c.closeOnce() }

// Done returns a channel that is closed when Close is called.
func (c *Cache) Done() <-chan struct{} { return c.engine.Reader.Background.Done() }

func (c *Cache) shutDown() error {
	c.closed.Store(true)
	c.stop()
	c.engine.Watcher.Close()
	err := c.engine.Reader.Close()
	c.telemetry.Close()
	return errors.Join(err, c.store.Close())
}

// Resources returns a copy of the configured resources.
func (c *Cache) Resources() map[string]Resource { return cloneResources(c.cfg.Resources) }
