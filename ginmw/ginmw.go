// Package ginmw caches the responses of a Gin router.
//
// Add [Cache.Gin] with Use before any route, so that it sees every write, and put [Cache.Route] on
// the routes to cache. The options and the rest of the API are in package core.
package ginmw

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/habit"
	"github.com/routecache/routecache/internal/seam"
)

// Cache is a [core.Cache] with middleware for Gin.
type Cache struct {
	*core.Cache
	watcher *watcher
}

// New returns a cache. It panics on a bad configuration, as a router does on a bad route.
func New(cfg core.Config) *Cache {
	c, err := core.New(cfg)
	if err != nil {
		panic(err)
	}
	return Wrap(c)
}

// Wrap returns Gin middleware for a cache that exists, which other routers may use too.
func Wrap(c *core.Cache) *Cache {
	return &Cache{Cache: c, watcher: (*watcher)(core.AdapterUse(c, requestContext))}
}

// Gin returns the middleware for Use. It invalidates after writes, and with CacheAll it caches too.
func (c *Cache) Gin() gin.HandlerFunc { return c.watcher.use }

// Route returns the annotation for a route or a group. The middleware before it runs on every
// request, and what follows it only on a miss. It panics on a bad option.
func (c *Cache) Route(options ...core.Option) gin.HandlerFunc {
	return annotation{core.AdapterRoute(c.Cache, options...)}.route
}

type watcher seam.Watcher

func (w *watcher) use(ctx *gin.Context) {
	if route := habit.Kept(http.MethodGet, ctx.FullPath()); w.Habits.Passes(route) && ctx.Request.Method == http.MethodGet {
		if trace := w.Habits.Begin(ctx.Request.Context(), ctx.Writer.Header()); trace != nil {
			defer w.Habits.End(route, trace)
			ctx.Next()
			return
		}
	}
	serve(w.Middleware, ctx)
}

// annotation has a method, so that it can be told in a chain.
type annotation struct{ seam.Middleware }

func (a annotation) route(ctx *gin.Context) { serve(a.Middleware, ctx) }

func serve(m seam.Middleware, ctx *gin.Context) {
	if m.Serve(exchange{ctx}, seam.Glance{Request: ctx.Request, Header: ctx.Writer.Header(), Route: ctx.FullPath(), KeptRoute: true}) {
		ctx.Abort()
	}
}

// requestContext lets core's methods take a *gin.Context, which by default hides the request's
// context behind its own.
func requestContext(ctx context.Context) context.Context {
	if c, ok := ctx.Value(gin.ContextKey).(*gin.Context); ok && c.Request != nil {
		return c.Request.Context()
	}
	return nil
}
