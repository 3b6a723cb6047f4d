package suite

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"

	"github.com/routecache/routecache/core"
)

// layer is one middleware, in the form that each framework takes.
type layer struct {
	gin   gin.HandlerFunc
	echo  echo.MiddlewareFunc
	echo5 echo5.MiddlewareFunc
	http  func(http.Handler) http.Handler
}

// middleware makes a layer for all frameworks. It refuses a request by not calling next.
func middleware(m func(c *call, next func())) layer {
	return layer{
		gin: func(g *gin.Context) {
			m(ginCall(g), g.Next)
			g.Abort()
		},
		echo: func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(e echo.Context) error {
				c := echoCall(e)
				m(c, func() { c.err = next(e) })
				return c.err
			}
		},
		echo5: func(next echo5.HandlerFunc) echo5.HandlerFunc {
			return func(e *echo5.Context) error {
				c := echo5Call(e)
				m(c, func() { c.err = next(e) })
				return c.err
			}
		},
		http: func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				c := httpCall(w, r)
				m(c, func() { next.ServeHTTP(c.w, c.r) })
			})
		},
	}
}

// watcher is the cache's middleware for Use.
func (a *app) watcher() layer {
	switch a.framework {
	case onGin:
		return layer{gin: a.ginCache.Gin()}
	case onEcho:
		return layer{echo: a.echoCache.Echo()}
	case onEcho5:
		return layer{echo5: a.echo5Cache.Echo()}
	default:
		return layer{http: a.httpCache.Handler}
	}
}

// route is the cache's annotation.
func (a *app) route(options ...core.Option) layer {
	switch a.framework {
	case onGin:
		return layer{gin: a.ginCache.Route(options...)}
	case onEcho:
		return layer{echo: a.echoCache.Route(options...)}
	case onEcho5:
		return layer{echo5: a.echo5Cache.Route(options...)}
	default:
		return layer{http: a.httpCache.Route(options...)}
	}
}

// use adds middleware for all routes. Call it before adding them.
func (a *app) use(layers ...layer) {
	for _, l := range layers {
		switch a.framework {
		case onGin:
			a.gin.Use(l.gin)
		case onEcho:
			a.echo.Use(l.echo)
		case onEcho5:
			a.echo5.Use(l.echo5)
		case onNetHTTP:
			a.outer = append(a.outer, l)
		}
	}
}

// pre adds middleware that runs before either Echo has routed the request.
func (a *app) pre(l layer) {
	if a.framework == onEcho {
		a.echo.Pre(l.echo)
	} else {
		a.echo5.Pre(l.echo5)
	}
}

// answerErrors sets either Echo's error handler.
func (a *app) answerErrors(h func(*call, error)) {
	if a.framework == onEcho {
		a.echo.HTTPErrorHandler = func(err error, e echo.Context) { h(echoCall(e), err) }
	} else {
		a.echo5.HTTPErrorHandler = func(e *echo5.Context, err error) { h(echo5Call(e), err) }
	}
}

var (
	restParam = regexp.MustCompile(`\{(\w+)\.\.\.\}`)
	oneParam  = regexp.MustCompile(`\{(\w+)\}`)
)

// template returns a path as the app's framework writes it.
func (a *app) template(path string) string {
	switch a.framework {
	case onGin:
		return oneParam.ReplaceAllString(restParam.ReplaceAllString(path, "*$1"), ":$1")
	case onEcho, onEcho5:
		return oneParam.ReplaceAllString(restParam.ReplaceAllString(path, "*"), ":$1")
	default:
		return path
	}
}

// handle adds a route with its middleware, outermost first. A GET route takes HEAD too.
func (a *app) handle(method, path string, h handler, layers ...layer) {
	methods := []string{method}
	if method == http.MethodGet {
		methods = append(methods, http.MethodHead)
	}
	switch path = a.template(path); a.framework {
	case onGin:
		var chain []gin.HandlerFunc
		for _, l := range layers {
			chain = append(chain, l.gin)
		}
		a.gin.Match(methods, path, append(chain, func(g *gin.Context) { h(ginCall(g)) })...)
	case onEcho:
		var chain []echo.MiddlewareFunc
		for _, l := range layers {
			chain = append(chain, l.echo)
		}
		a.echo.Match(methods, path, func(e echo.Context) error {
			c := echoCall(e)
			h(c)
			return c.err
		}, chain...)
	case onEcho5:
		var chain []echo5.MiddlewareFunc
		for _, l := range layers {
			chain = append(chain, l.echo5)
		}
		a.echo5.Match(methods, path, func(e *echo5.Context) error {
			c := echo5Call(e)
			h(c)
			return c.err
		}, chain...)
	case onNetHTTP:
		a.mux.Handle(method+" "+path, within(layers, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h(httpCall(w, r)) })))
	}
}

// handler returns the whole application.
func (a *app) handler() http.Handler {
	switch a.framework {
	case onGin:
		return a.gin
	case onEcho:
		return a.echo
	case onEcho5:
		return a.echo5
	default:
		return within(a.outer, a.mux)
	}
}

func within(layers []layer, h http.Handler) http.Handler {
	for _, l := range slices.Backward(layers) {
		h = l.http(h)
	}
	return h
}

func ginCall(g *gin.Context) *call { return &call{w: g.Writer, r: g.Request, ctx: g, gin: g} }

func echoCall(e echo.Context) *call {
	return &call{w: e.Response(), r: e.Request(), ctx: e.Request().Context(), echo: e}
}

func echo5Call(e *echo5.Context) *call {
	return &call{w: e.Response(), r: e.Request(), ctx: e.Request().Context(), echo5: e}
}

func httpCall(w http.ResponseWriter, r *http.Request) *call {
	return &call{w: w, r: r, ctx: r.Context()}
}

func (c *call) param(name string) string {
	switch {
	case c.gin != nil:
		return c.gin.Param(name)
	case c.echo != nil:
		return c.echo.Param(name)
	case c.echo5 != nil:
		return c.echo5.Param(name)
	}
	return c.r.PathValue(name)
}

// set stores a value for what runs further in, as a middleware of this framework would.
func (c *call) set(key, value string) {
	switch {
	case c.gin != nil:
		c.gin.Set(key, value)
	case c.echo != nil:
		c.echo.Set(key, value)
	case c.echo5 != nil:
		c.echo5.Set(key, value)
	default:
		c.r = c.r.WithContext(context.WithValue(c.r.Context(), key, value)) //nolint:revive,staticcheck // the key is the same on all three
	}
}

// value returns what set stored, or "".
func (c *call) value(key string) (value string) {
	switch {
	case c.gin != nil:
		value = c.gin.GetString(key)
	case c.echo != nil:
		value, _ = c.echo.Get(key).(string)
	case c.echo5 != nil:
		value, _ = c.echo5.Get(key).(string)
	default:
		value, _ = c.r.Context().Value(key).(string)
	}
	return value
}

// fail reports an error in the framework's own way. net/http has none, so there it is written.
func (c *call) fail(status int, message string) {
	switch {
	case c.gin != nil:
		c.gin.Status(status)
		_ = c.gin.Error(errors.New(message))
	case c.echo != nil:
		c.err = echo.NewHTTPError(status, message)
	case c.echo5 != nil:
		c.err = echo5.NewHTTPError(status, message)
	default:
		http.Error(c.w, message, status)
	}
}
