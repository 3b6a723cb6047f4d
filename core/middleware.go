package core

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/seam"
)

// AdapterUse is for this module's adapters: it returns the middleware behind Use.
// Applications call Gin, Echo or Handler on an adapter instead.
func AdapterUse(c *Cache, unwrap seam.Unwrapper) *seam.Watcher {
	if unwrap != nil {
		c.unwrapper.Store(&unwrap)
	}
	w := &watcher{cache: c}
	w.Middleware = w
	if c.cfg.CacheAll {
		w.cacheAll = c.newAnnotation(&c.defaults)
		w.cacheAll.coversAll = true
	}
	return &w.Watcher
}

// AdapterRoute is for this module's adapters: it returns the middleware behind Route, and panics on
// a bad option. Applications call Route on an adapter instead.
func AdapterRoute(c *Cache, options ...Option) seam.Middleware {
	p, err := c.defaults.with(options)
	if err == nil && len(p.targets) > len(c.defaults.targets) && !p.origin {
		err = errors.New("TargetedFields needs FollowOrigin")
	}
	if err != nil {
		panic(fmt.Errorf("routecache: Route: %w", err))
	}
	p.methods = append(slices.Clip(p.methods), "QUERY")
	c.routed.Store(true)
	return c.newAnnotation(p)
}

// watcher sees every request, so that no write goes unnoticed.
type watcher struct {
	seam.Watcher
	cache    *Cache
	cacheAll *annotation
}

func (w *watcher) Serve(x seam.Exchange) bool {
	if !w.cache.watching.Load() {
		w.cache.watching.Store(true)
	}
	switch r := x.Request(); {
	case !httprule.Safe(r.Method):
		return w.cache.watchWrite(x, w.cacheAll)
	case w.cacheAll != nil:
		return w.cacheAll.Serve(x)
	default:
		if !w.PassesGET.Load() {
			w.PassesGET.Store(true)
		}
		proceed(x, nil, r)
		return false
	}
}

// annotation is a policy at its place in a chain.
type annotation struct {
	cache  *Cache
	policy *policy
	id     uint64

	coversAll  bool                       // it stands for Config.CacheAll
	hasInner   atomic.Bool                // on some route, another annotation follows this one
	firstRoute atomic.Pointer[routeStats] // most annotations have only one
}

func (c *Cache) newAnnotation(p *policy) *annotation {
	return &annotation{cache: c, policy: p, id: c.annotations.Add(1)}
}

func (a *annotation) Serve(x seam.Exchange) bool {
	c, r := a.cache, x.Request()
	outer := c.scopeOf(r)
	if outer != nil {
		outer.yield() // the innermost annotation decides alone
	}
	reads := a.policy.reads(r.Method)
	if !httprule.Safe(r.Method) {
		switch {
		case outer != nil && outer.write != nil:
			outer.write.annotate(a.policy, x, reads)
		case !reads:
			c.warnOfMissingUse(x)
			return c.watchWrite(x, a)
		}
	}
	if !reads || c.closed.Load() {
		proceed(x, nil, r)
		return false
	}
	v := newVisit(a, x, r, outer)
	v.serve()
	return v.release()
}

func (a *annotation) routeStats(route string) *routeStats {
	first := a.firstRoute.Load()
	if first != nil && first.name == route {
		return first
	}
	stats := a.cache.stats.route(route)
	if first == nil {
		a.firstRoute.Store(stats)
	}
	return stats
}

func (c *Cache) warnOfMissingUse(x seam.Exchange) {
	c.warnOnce("use", "routecache: Route is used without the cache's own middleware (Gin, Echo or Handler) before it, "+
		"so writes would go unseen and the route is not cached; put it around the whole router, or add it with Use before the routes",
		slog.String("route", x.Route()))
}
