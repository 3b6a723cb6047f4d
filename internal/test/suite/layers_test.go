package suite

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"

	"github.com/routecache/routecache/core"
)

// setRequest replaces the request for what runs further in.
func (c *call) setRequest(r *http.Request) {
	switch c.r = r; {
	case c.gin != nil:
		c.gin.Request = r
	case c.echo != nil:
		c.echo.SetRequest(r)
	case c.echo5 != nil:
		c.echo5.SetRequest(r)
	}
}

// carry puts a value in the request's context, where carried finds it by its type.
func carry[T any](r *http.Request, value *T) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), (*T)(nil), value))
}

func carried[T any](r *http.Request) *T {
	value, _ := r.Context().Value((*T)(nil)).(*T)
	return value
}

// beforeHeader runs next, and calls edit at the last moment before the header leaves.
func (c *call) beforeHeader(edit, next func()) {
	edit = sync.OnceFunc(edit)
	switch {
	case c.gin != nil:
		c.gin.Writer = hookedGinWriter{c.gin.Writer, edit}
	case c.echo != nil:
		c.echo.Response().Before(edit)
		next()
		return
	case c.echo5 != nil:
		response, _ := echo5.UnwrapResponse(c.echo5.Response())
		response.Before(edit)
		next()
		return
	default:
		c.w = hookedWriter{c.w, edit}
	}
	next()
	edit()
}

type hookedWriter struct {
	http.ResponseWriter
	hook func()
}

func (w hookedWriter) WriteHeader(status int)      { w.hook(); w.ResponseWriter.WriteHeader(status) }
func (w hookedWriter) Write(p []byte) (int, error) { w.hook(); return w.ResponseWriter.Write(p) }
func (w hookedWriter) Flush()                      { w.hook(); _ = http.NewResponseController(w.ResponseWriter).Flush() }
func (w hookedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

type hookedGinWriter struct {
	gin.ResponseWriter
	hook func()
}

func (w hookedGinWriter) WriteHeaderNow()                   { w.hook(); w.ResponseWriter.WriteHeaderNow() }
func (w hookedGinWriter) Write(p []byte) (int, error)       { w.hook(); return w.ResponseWriter.Write(p) }
func (w hookedGinWriter) WriteString(s string) (int, error) { return w.Write([]byte(s)) }
func (w hookedGinWriter) Flush()                            { w.hook(); w.ResponseWriter.Flush() }
func (w hookedGinWriter) Unwrap() http.ResponseWriter       { return w.ResponseWriter }

// addingEarly is middleware that adds a header line on the way in.
func addingEarly(line string) layer {
	name, value, _ := strings.Cut(line, ": ")
	return middleware(func(c *call, next func()) {
		c.w.Header().Add(name, value)
		next()
	})
}

// addingLate is middleware that adds a header line as the header leaves.
func addingLate(line string) layer {
	name, value, _ := strings.Cut(line, ": ")
	return middleware(func(c *call, next func()) {
		header := c.w.Header()
		c.beforeHeader(func() { header.Add(name, value) }, next)
	})
}

// The errors of an application's domain, which say nothing of HTTP.
var (
	errRevoked  = errors.New("access is revoked")
	errDatabase = errors.New("the database is down")
)

// raised is where a net/http handler leaves its error for errorMapper.
type raised struct{ err error }

// raise hands an error to errorMapper, and sets no status.
func (c *call) raise(err error) {
	switch {
	case c.gin != nil:
		_ = c.gin.Error(err)
	case c.echo != nil || c.echo5 != nil:
		c.err = err
	default:
		carried[raised](c.r).err = err
	}
}

// errorMapper answers errRevoked with 403, and any other error that was raised with 500.
var errorMapper = middleware(func(c *call, next func()) {
	var left raised
	c.setRequest(carry(c.r, &left))
	next()
	switch {
	case c.gin != nil && len(c.gin.Errors) > 0 && !c.gin.Writer.Written():
		c.w, left.err = c.gin.Writer, c.gin.Errors.Last().Err
	case c.echo != nil && (errors.Is(c.err, errRevoked) || errors.Is(c.err, errDatabase)):
		c.w, left.err, c.err = c.echo.Response(), c.err, nil
	case c.echo5 != nil && (errors.Is(c.err, errRevoked) || errors.Is(c.err, errDatabase)):
		c.w, left.err, c.err = c.echo5.Response(), c.err, nil
	}
	if errors.Is(left.err, errRevoked) {
		c.text(http.StatusForbidden, "%v", left.err)
	} else if left.err != nil {
		c.text(http.StatusInternalServerError, "%v", left.err)
	}
})

// appWith makes an application that has some middleware outside its annotations.
type appWith func(outer ...layer) *app

// eachPlace is eachTimed for each place at which middleware can stand outside Route.
func eachPlace(t *testing.T, cfg core.Config, test func(*testing.T, appWith), restrictions ...restriction) {
	t.Helper()
	t.Run("before Use", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			test(t, func(outer ...layer) *app { return e.app(cfg, outer...) })
		}, restrictions...)
	})
	t.Run("after Use", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			test(t, func(outer ...layer) *app {
				a := e.app(cfg)
				a.use(outer...)
				return a
			})
		}, restrictions...)
	})
}

// serveWithin serves the application inside plain net/http middleware. Call it after adding the routes.
func (a *app) serveWithin(layers ...layer) { a.serveInstead(within(layers, a.handler())) }

// typed writes a response of a media type.
func (c *call) typed(mediaType, body string) {
	c.w.Header().Set("Content-Type", mediaType)
	c.w.WriteHeader(http.StatusOK)
	_, _ = c.w.Write([]byte(body))
}

// cookie returns the value of one of the request's cookies, or "".
func (c *call) cookie(name string) string {
	if cookie, err := c.r.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}

// newCookie returns the value that a reply gives a cookie, or "".
func (r reply) newCookie(name string) string {
	for _, cookie := range (&http.Response{Header: r.header}).Cookies() {
		if cookie.Name == name {
			return cookie.Value
		}
	}
	return ""
}

// buffering is middleware that sends nothing on until the chain has returned, as one that signs or
// minifies a body does.
var buffering = layer{
	gin: func(c *gin.Context) {
		held := &heldGinWriter{ResponseWriter: c.Writer}
		defer func() { c.Writer = held.ResponseWriter }()
		c.Writer = held
		if c.Next(); held.written {
			_, _ = held.ResponseWriter.Write(held.body)
		}
	},
	echo:  echo.WrapMiddleware(holdBack),
	echo5: echo5.WrapMiddleware(holdBack),
	http:  holdBack,
}

func holdBack(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		held := &heldWriter{ResponseWriter: w}
		if next.ServeHTTP(held, r); held.status != 0 {
			w.WriteHeader(held.status)
		}
		if len(held.body) > 0 {
			_, _ = w.Write(held.body)
		}
		held.released = true
	})
}

type heldWriter struct {
	http.ResponseWriter
	status   int
	body     []byte
	released bool // Echo goes on to answer an error through this writer
}

func (w *heldWriter) Flush() {}

func (w *heldWriter) WriteHeader(status int) {
	if w.status = cmp.Or(w.status, status); w.released {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *heldWriter) Write(p []byte) (int, error) {
	if w.released {
		return w.ResponseWriter.Write(p)
	}
	w.status, w.body = cmp.Or(w.status, http.StatusOK), append(w.body, p...)
	return len(p), nil
}

type heldGinWriter struct {
	gin.ResponseWriter
	written bool
	body    []byte
}

func (w *heldGinWriter) Flush()                            { w.written = true }
func (w *heldGinWriter) WriteHeaderNow()                   { w.written = true }
func (w *heldGinWriter) Size() int                         { return len(w.body) }
func (w *heldGinWriter) Written() bool                     { return w.written }
func (w *heldGinWriter) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

func (w *heldGinWriter) Write(p []byte) (int, error) {
	w.written, w.body = true, append(w.body, p...)
	return len(p), nil
}
