// Package echo5mw caches the responses of an Echo v5 router. Package echomw is for Echo v4.
//
// Add [Cache.Echo] with Use, so that it sees every write, and put [Cache.Route] on the routes to
// cache. The options and the rest of the API are in package core.
package echo5mw

import (
	"sync"

	"github.com/labstack/echo/v5"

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
func Wrap(c *core.Cache) *Cache { return &Cache{Cache: c} }

// Echo returns the middleware for Use. It invalidates after writes, and with CacheAll it caches too.
func (c *Cache) Echo() echo.MiddlewareFunc {
	watcher := core.AdapterUse(c.Cache, nil).Middleware
	return func(next echo.HandlerFunc) echo.HandlerFunc { return serve(watcher, seam.Opaque, next) }
}

// Route returns the annotation for a route or a group. The middleware before it runs on every
// request, and what follows it only on a miss. It panics on a bad option.
func (c *Cache) Route(options ...core.Option) echo.MiddlewareFunc {
	a := &annotation{Annotation: core.AdapterRoute(c.Cache, options...).(seam.Annotation)}
	return func(next echo.HandlerFunc) echo.HandlerFunc { return serve(a.Annotation, a.rest(), next) }
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func serve(m seam.Middleware, rest seam.Rest, next echo.HandlerFunc) echo.HandlerFunc {
	return func(c *echo.Context) error {
		x, _ := exchanges.Get().(*exchange)
		*x = exchange{c: c, next: next, rest: rest, writer: c.Response(), request: c.Request(), route: c.Path()}
		m.Serve(x, seam.Glance{Request: x.request, Header: x.writer.Header(), Route: x.route, KeptRoute: true})
		err := x.err
		*x = exchange{}
		exchanges.Put(x)
		return err
	}
}
