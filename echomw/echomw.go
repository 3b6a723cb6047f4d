// Package echomw caches the responses of an Echo v4 router.
//
// Add [Cache.Echo] with Use, so that it sees every write, and put [Cache.Route] on the routes to
// cache. The options and the rest of the API are in package core.
package echomw

import (
	"sync"
	"sync/atomic"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/seam"
)

// Cache is a [core.Cache] with middleware for Echo.
type Cache struct {
	*core.Cache
}

// New returns a cache. It panics on a bad configuration, as a router does on a bad route.
func New(cfg core.Config) *Cache {
	c, err := core.New(cfg)
	if err != nil {
		panic(err)
	}
	return Wrap(c)
}

// Wrap returns Echo middleware for a cache that exists, which other routers may use too.
func Wrap(c *core.Cache) *Cache { return &Cache{c} }

// Echo returns the middleware for Use. It invalidates after writes, and with CacheAll it caches too.
func (c *Cache) Echo() echo.MiddlewareFunc {
	watcher := core.AdapterUse(c.Cache, nil).Middleware
	var wrapped atomic.Pointer[echo.Echo]
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if e := c.Echo(); wrapped.Load() != e {
				wrapErrorHandler(e)
				wrapped.Store(e)
			}
			return serve(watcher, next, c)
		}
	}
}

// Route returns the annotation for a route or a group. The middleware before it runs on every
// request, and what follows it only on a miss. It panics on a bad option.
func (c *Cache) Route(options ...core.Option) echo.MiddlewareFunc {
	annotation := core.AdapterRoute(c.Cache, options...) // out here, since Echo builds its chain anew for each request
	var used atomic.Bool
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		if !used.Load() && !used.Swap(true) && !calledByEcho() { // a chain made by hand comes before any request
			annotation.(seam.Annotation).Hidden()
		}
		return func(c echo.Context) error { return serve(annotation, next, c) }
	}
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func serve(m seam.Middleware, next echo.HandlerFunc, c echo.Context) error {
	x, _ := exchanges.Get().(*exchange)
	*x = exchange{c: c, next: next, response: c.Response(), request: c.Request(), route: c.Path()}
	m.Serve(x, seam.Glance{Request: x.request, Header: x.response.Header(), Route: x.route, KeptRoute: true})
	err := x.err
	*x = exchange{}
	exchanges.Put(x)
	return err
}
