package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/store"
)

// Invalidate drops the entries of the named resources and tags, and of those resources' related
// ones, stale copies included and for all users. A name that begins with "/" is one exact
// path, under every query. Once it has returned, no request that starts later gets an older response.
//
// Called from a write's handler, it is repeated when the chain returns, in case a transaction
// commits in between. It works even if ctx has ended, and fails only if the store does.
func (c *Cache) Invalidate(ctx context.Context, names ...string) error {
	return c.invalidateFor(ctx, c.withRelated(c.withPaths(names)))
}

// withPaths returns names and the path of each that is a URL, which would otherwise match nothing.
func (c *Cache) withPaths(names []string) []string {
	all := slices.Clip(names)
	for _, name := range names {
		if !isPath(name) && !strings.Contains(name, "://") {
			continue
		}
		if u, err := url.Parse(name); err == nil && (u.Host != "" || strings.ContainsAny(name, "?%")) {
			all = append(all, "/"+u.Path)
		}
		if strings.Contains(name, "/*") || strings.Contains(name, "/:") || strings.Contains(name, "/{") {
			c.warnOnce("pattern", "routecache: Invalidate takes exact paths, and this looks like a pattern; "+
				"name a resource, or call Delete with Prefix", slog.String("name", name))
		}
	}
	return all
}

// Clear drops every entry, with the same promise as Invalidate.
func (c *Cache) Clear(ctx context.Context) error {
	if err := c.invalidateFor(ctx, []string{store.Everything}); err != nil || c.fleet == nil || c.closed.Load() {
		return err
	}
	// A shared store has nobody to sweep it. Its entries are dead already, so this only frees them.
	if _, err := c.Purge(ctx); err != nil {
		c.log.LogAttrs(ctx, slog.LevelDebug, "routecache: cleared entries are left to expire", slog.Any("error", err))
	}
	return nil
}

// invalidateFor invalidates names because the application says so.
func (c *Cache) invalidateFor(ctx context.Context, names []string) error {
	if len(names) == 0 {
		return nil
	}
	ctx, s := c.resolve(ctx)
	marks, err := c.mark(ctx, names)
	if s != nil && s.write != nil {
		s.write.repeatLater(names, marks)
	}
	c.announce(ctx, c.stats.route(""), names, "call")
	if err != nil {
		c.storeFailed(ctx, c.stats.route(""), err)
		return fmt.Errorf("routecache: invalidate: %w", err)
	}
	return nil
}

// mark is the one way by which anything is invalidated.
func (c *Cache) mark(ctx context.Context, tags []string) (store.Marks, error) {
	marks, err := c.store.Invalidate(context.WithoutCancel(ctx), tags)
	c.writes.Add(1)
	if err != nil {
		return store.Marks{}, err
	}
	return marks, nil
}

// announce counts, logs and publishes an invalidation by name.
func (c *Cache) announce(ctx context.Context, route *routeStats, names []string, cause string) {
	event := Event{Kind: Invalidated, Names: names}
	if slices.Contains(names, store.Everything) {
		event = Event{Kind: Invalidated, All: true}
	}
	route.invalidations.Add(1)
	if c.debugging(ctx) {
		c.log.LogAttrs(ctx, slog.LevelDebug, "routecache: invalidate", slog.String("reason", cause),
			slog.String("route", route.name), slog.Any("names", event.Names), slog.Bool("all", event.All))
	}
	c.publish(notice{Event: event})
}

// dropRecord invalidates one record, and any further variants if it is the first of its key.
func (c *Cache) dropRecord(ctx context.Context, r *store.Record, cause string) error {
	_, err := c.mark(ctx, []string{r.Key})
	route := c.stats.route(r.Response.Route)
	route.invalidations.Add(1)
	if err != nil {
		c.storeFailed(ctx, route, err)
	}
	if c.debugging(ctx) {
		c.log.LogAttrs(ctx, slog.LevelDebug, "routecache: invalidate", slog.String("reason", cause),
			slog.String("route", route.name), slog.String("url", r.Response.URL))
	}
	c.publishRecord(Invalidated, r, nil)
	return err
}

// storeFailed counts a fault of the store. The store logs an outage itself, once.
func (c *Cache) storeFailed(ctx context.Context, route *routeStats, err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	route.storeErrors.Add(1)
	if c.debugging(ctx) {
		c.log.LogAttrs(ctx, slog.LevelDebug, "routecache: store error", slog.String("route", route.name), slog.Any("error", err))
	}
}
