package core

import (
	"context"
	"time"

	"github.com/routecache/routecache/internal/policy"
)

// IsRefresh reports whether ctx is that of a background refresh or check. Those pass through all
// outer middleware, so a rate limiter or an access log may want to skip them.
func (c *Cache) IsRefresh(ctx context.Context) bool {
	_, s := c.engine.Tracker.Resolve(ctx)
	return s != nil && s.Replay != nil
}

// SetTTL sets the TTL of the response that the handler with this context is making, in place of
// the route's. With a negative one it is not stored. It does nothing on a route that is not cached.
func (c *Cache) SetTTL(ctx context.Context, ttl time.Duration) {
	c.engine.Tracker.Override(ctx, func(o *policy.Overrides) { o.TTL, o.HasTTL = ttl, true })
}

// AddTags tags the response that the handler with this context is making. If one of the tags has
// been invalidated since the request reached the cache, the response is not stored.
func (c *Cache) AddTags(ctx context.Context, tags ...string) {
	c.engine.Tracker.Override(ctx, func(o *policy.Overrides) { o.Tags = append(o.Tags, tags...) })
}

// DontStore keeps the response that the handler with this context is making from being stored,
// and from being shared with requests that wait for it.
func (c *Cache) DontStore(ctx context.Context) {
	c.engine.Tracker.Override(ctx, func(o *policy.Overrides) { o.DontStore = true })
}
