// Package nethttpmw caches the responses of net/http handlers, behind http.ServeMux, chi or any
// other router that takes plain middleware.
//
// Wrap the router in [Cache.Handler], so that it sees every write, and wrap the handlers to cache
// in [Cache.Route]. Route parameters are read with http.Request.PathValue. The options and the rest
// of the API are in package core.
package nethttpmw

import (
	"net/http"
	"sync"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/seam"
)

// Cache is a [core.Cache] with middleware for net/http.
type Cache struct {
	*core.Cache

	chains chains

	mu    sync.Mutex
	roots []http.Handler // what Handler has returned
}

// New returns a cache. It panics on a bad configuration, as a router does on a bad route.
func New(cfg core.Config) *Cache {
	c, err := core.New(cfg)
	if err != nil {
		panic(err)
	}
	return Wrap(c)
}

// Wrap returns net/http middleware for a cache that exists, which other routers may use too.
func Wrap(c *core.Cache) *Cache { return &Cache{Cache: c} }

// Handler wraps a router. It invalidates after writes, and with CacheAll it caches too.
func (c *Cache) Handler(next http.Handler) http.Handler {
	watcher := core.AdapterUse(c.Cache, nil).Middleware
	root := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.RequestURI == "" {
			// No server made this request. The key needs the path from before any StripPrefix.
			r.RequestURI = r.URL.EscapedPath()
			defer func() { r.RequestURI = "" }()
		}
		c.serve(watcher, seam.Opaque, next, w, r)
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.roots = append(c.roots[:min(len(c.roots), 1)], root) // only "exactly one" matters
	return root
}

// Route returns the annotation for a handler or a sub-router. The middleware around it runs on
// every request, and what it wraps only on a miss. It panics on a bad option.
func (c *Cache) Route(options ...core.Option) func(http.Handler) http.Handler {
	annotation, _ := core.AdapterRoute(c.Cache, options...).(seam.Annotation)
	return func(next http.Handler) http.Handler {
		rest := c.chains.link(annotation, next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { c.serve(annotation, rest(), next, w, r) })
	}
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func (c *Cache) serve(m seam.Middleware, rest seam.Rest, next http.Handler, w http.ResponseWriter, r *http.Request) {
	x, _ := exchanges.Get().(*exchange)
	*x = exchange{cache: c, w: w, r: r, next: next, rest: rest}
	m.Serve(x, seam.Glance{Request: r, Header: w.Header(), Route: template(r)})
	*x = exchange{}
	exchanges.Put(x)
}
