package core

import (
	"errors"
	"fmt"
	"slices"

	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/telemetry"
)

func init() {
	telemetry.Of = func(cache any) *telemetry.Telemetry { return cache.(*Cache).telemetry }
}

// AdapterUse is for this module's adapters: it returns the middleware behind Use.
// Applications call Gin, Echo or Handler on an adapter instead.
func AdapterUse(c *Cache, unwrap seam.Unwrapper) *seam.Watcher {
	if unwrap != nil {
		c.engine.Tracker.Unwrap(unwrap)
	}
	var cacheAll *policy.Policy
	if c.cfg.CacheAll {
		cacheAll = c.defaults
	}
	return &seam.Watcher{Middleware: c.engine.Use(cacheAll), Habits: &c.engine.Tracker.Habits}
}

// AdapterRoute is for this module's adapters: it returns the middleware behind Route, and panics on
// a bad option. Applications call Route on an adapter instead.
func AdapterRoute(c *Cache, options ...Option) seam.Middleware {
	p, err := c.defaults.With(internalOptions(options))
	if err == nil && len(p.Targets) > len(c.defaults.Targets) && !p.Origin {
		err = errors.New("TargetedFields needs FollowOrigin")
	}
	if err != nil {
		panic(fmt.Errorf("routecache: Route: %w", err))
	}
	p.Methods = append(slices.Clip(p.Methods), "QUERY")
	return c.engine.Route(p)
}
