package core

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/internal/seam"
)

// scope is the context by which one of the cache's middleware talks to what runs inside it.
// A hit never makes one. Its context key is the *Cache.
type scope struct {
	context.Context
	cache   *Cache
	request *http.Request // as the middleware got it

	depth   int // the annotations that the request has passed
	write   *write
	fill    *fill
	refresh *refresh

	yielded atomic.Bool // an annotation inside has taken over
}

// enter prepares s as the scope inside outer, which may be nil.
func (s *scope) enter(ctx context.Context, c *Cache, r *http.Request, outer *scope) {
	s.Context, s.cache, s.request = ctx, c, r
	if outer != nil {
		s.depth, s.write, s.refresh = outer.depth, outer.write, outer.refresh
	}
}

func (s *scope) Value(key any) any {
	if c, ok := key.(*Cache); ok && c == s.cache {
		return s
	}
	return s.Context.Value(key)
}

func (s *scope) yield() {
	if s.yielded.CompareAndSwap(false, true) && s.fill != nil {
		s.fill.dissolve()
	}
}

// scopeOf returns the scope that r is in, or nil. A request that a handler makes with its own
// context inherits a scope, but is not in it.
func (c *Cache) scopeOf(r *http.Request) *scope {
	s := c.scopeIn(r.Context())
	if s == nil || s.request.RequestURI != r.RequestURI || s.request.Method != r.Method {
		return nil
	}
	return s
}

// resolve returns the real context behind one that the application passed, and its scope or nil.
func (c *Cache) resolve(ctx context.Context) (context.Context, *scope) {
	if unwrap := c.unwrapper.Load(); unwrap != nil {
		if inner := (*unwrap)(ctx); inner != nil {
			ctx = inner
		}
	}
	return ctx, c.scopeIn(ctx)
}

// scopeIn returns the innermost scope of a context, or nil.
func (c *Cache) scopeIn(ctx context.Context) *scope {
	s, _ := ctx.Value(c).(*scope)
	if s == nil {
		if hidden, ok := ctx.Value(seam.ContextKey).(context.Context); ok {
			s, _ = hidden.Value(c).(*scope)
		}
	}
	return s
}

// proceed runs the rest of the chain, and leaves any error to the framework.
func proceed(x seam.Exchange, w seam.Writer, r *http.Request) seam.Result {
	result := runChain(x, w, r)
	if result.Err != nil {
		x.Fail(result.Err)
	}
	return result
}

// runChain runs the rest of the chain with r, which may be a copy of x's request.
func runChain(x seam.Exchange, w seam.Writer, r *http.Request) (result seam.Result) {
	original := x.Request()
	// The server removes the files of an upload that it finds on its own request. After a 503
	// from a time-out inside, the handler may still be using the copy.
	defer func() {
		if r != original && !result.Abandoned && r.MultipartForm != nil && original.MultipartForm == nil {
			original.MultipartForm = r.MultipartForm
		}
	}()
	return x.Next(w, r)
}

// IsRefresh reports whether ctx is that of a background refresh. A refresh passes through all
// outer middleware, so a rate limiter or an access log may want to skip it.
func (c *Cache) IsRefresh(ctx context.Context) bool {
	_, s := c.resolve(ctx)
	return s != nil && s.refresh != nil
}

// SetTTL sets the TTL of the response that the handler with this context is making, in place of
// the route's. With a negative one it is not stored. It does nothing on a route that is not cached.
func (c *Cache) SetTTL(ctx context.Context, ttl time.Duration) {
	c.instruct(ctx, func(w *wishes) { w.ttl, w.hasTTL = ttl, true })
}

// AddTags tags the response that the handler with this context is making. If one of the tags has
// been invalidated since the request reached the cache, the response is not stored.
func (c *Cache) AddTags(ctx context.Context, tags ...string) {
	c.instruct(ctx, func(w *wishes) { w.tags = append(w.tags, tags...) })
}

// DontStore keeps the response that the handler with this context is making from being stored,
// and from being shared with requests that wait for it.
func (c *Cache) DontStore(ctx context.Context) {
	c.instruct(ctx, func(w *wishes) { w.dontStore = true })
}

// wishes are what a handler has asked for its response.
type wishes struct {
	ttl               time.Duration
	hasTTL, dontStore bool
	tags              []string
}

func (c *Cache) instruct(ctx context.Context, change func(*wishes)) {
	if _, s := c.resolve(ctx); s != nil && s.fill != nil {
		s.fill.mu.Lock()
		defer s.fill.mu.Unlock()
		change(&s.fill.wishes)
	}
}
