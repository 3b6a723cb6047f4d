package suite

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echo5mw"
	"github.com/routecache/routecache/echomw"
	"github.com/routecache/routecache/ginmw"
	"github.com/routecache/routecache/nethttpmw"
)

// app is an application on one framework. Its server starts with the first request.
type app struct {
	env
	cache *core.Cache
	logs  *logBuffer // at debug level, unless the Config had a Logger

	// The router of the app's framework is set, and the others are nil.
	gin   *gin.Engine
	echo  *echo.Echo
	echo5 *echo5.Echo
	mux   *http.ServeMux
	// outer is the middleware around mux.
	outer []layer

	// http2 makes the server and its client speak HTTP/2. Set it before the first request.
	http2 bool

	ginCache   *ginmw.Cache
	echoCache  *echomw.Cache
	echo5Cache *echo5mw.Cache
	httpCache  *nethttpmw.Cache

	started func() *server
}

// app returns an application that uses the cache's own middleware, after any given here.
func (e env) app(cfg core.Config, before ...layer) *app {
	a := e.bareApp(cfg)
	a.use(before...)
	a.use(a.watcher())
	return a
}

// bareApp returns an application with a cache but no middleware.
func (e env) bareApp(cfg core.Config) *app {
	a := &app{env: e, logs: &logBuffer{}}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.NewTextHandler(a.logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	if e.redis && cfg.Store == nil {
		cfg.Store = e.redisStore()
	}
	var err error
	a.cache, err = core.New(cfg)
	require.NoError(e.t, err)
	e.t.Cleanup(func() { assert.NoError(e.t, a.cache.Close()) })
	switch e.framework {
	case onGin:
		a.gin, a.ginCache = gin.New(), ginmw.Wrap(a.cache)
		a.gin.HandleMethodNotAllowed = true
	case onEcho:
		a.echo, a.echoCache = echo.New(), echomw.Wrap(a.cache)
	case onEcho5:
		a.echo5, a.echo5Cache = echo5.New(), echo5mw.Wrap(a.cache)
		a.echo5.Logger = slog.New(slog.DiscardHandler)
	case onNetHTTP:
		a.mux, a.httpCache = http.NewServeMux(), nethttpmw.Wrap(a.cache)
	}
	a.started = sync.OnceValue(func() *server { return e.serve(a.handler(), a.http2) })
	return a
}

// get adds a cached route for GET and HEAD. Paths are written as for http.ServeMux: "/users/{id}".
func (a *app) get(path string, h handler, options ...core.Option) {
	a.handle(http.MethodGet, path, h, a.route(options...))
}

// group is a prefix whose routes share middleware.
type group struct {
	app    *app
	prefix string
	layers []layer
}

func (a *app) group(prefix string, layers ...layer) group { return group{a, prefix, layers} }

func (g group) handle(method, path string, h handler, layers ...layer) {
	g.app.handle(method, g.prefix+path, h, slices.Concat(g.layers, layers)...)
}

// handler is a handler for any framework.
type handler func(c *call)

// call is a request in a handler or a middleware.
type call struct {
	w http.ResponseWriter
	r *http.Request
	// ctx is what a handler of this framework would pass to the cache's methods.
	ctx context.Context

	// gin, echo and echo5 are the framework's own context, or nil.
	gin   *gin.Context
	echo  echo.Context
	echo5 *echo5.Context
	err   error // for Echo to get
}

// text writes a plain response.
func (c *call) text(status int, format string, args ...any) {
	c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	c.w.WriteHeader(status)
	_, _ = fmt.Fprintf(c.w, format, args...)
}

// counter is a handler that answers with the number of its run: "1", then "2".
type counter struct{ atomic.Int64 }

func (n *counter) handle(c *call) { c.text(http.StatusOK, "%d", n.Add(1)) }

// runs returns how often the handler has begun.
func (n *counter) runs() int { return int(n.Load()) }

// answering returns a handler that writes only a status.
func answering(status int) handler { return func(c *call) { c.w.WriteHeader(status) } }

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
