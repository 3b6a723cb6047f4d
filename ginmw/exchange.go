package ginmw

import (
	"net/http"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/internal/seam"
)

// exchange is one pointer wide, so that it becomes a seam.Exchange without an allocation.
type exchange struct{ c *gin.Context }

func (x exchange) Request() *http.Request           { return x.c.Request }
func (x exchange) Writer() http.ResponseWriter      { return x.c.Writer }
func (x exchange) Route() string                    { return x.c.FullPath() }
func (x exchange) Param(name string) (string, bool) { return x.c.Params.Get(name) }

func (x exchange) Value(key any) (value any) {
	if name, ok := key.(string); ok {
		value, _ = x.c.Get(name)
	} else if c, ok := any(x.c).(interface{ Get(any) (any, bool) }); ok { // Gin 1.10 has only string keys
		value, _ = c.Get(key)
	}
	return value
}

func (x exchange) Next(w seam.Writer, r *http.Request) (result seam.Result) {
	c := x.c
	if w == nil && r == c.Request {
		c.Next()
		return seam.Result{}
	}
	outer, request, known, preset := c.Writer, c.Request, len(c.Errors), c.Writer.Status()
	var inner *writer
	if c.Request = r; w != nil {
		inner = &writer{ResponseWriter: outer, core: w, status: preset, size: unwritten}
		c.Writer = inner
	}
	// Middleware may derive the request's context from c, which hides the values of the one before.
	former, _ := c.Get(seam.ContextKey)
	if r != request {
		c.Set(seam.ContextKey, r.Context())
	}
	returned := false
	defer func() {
		if !returned && inner != nil && (inner.Written() || inner.status == http.StatusBadGateway) && !outer.Written() {
			// Core has held the response back. Recovery sets no status after http.ErrAbortHandler,
			// which would leave a clean, empty 200.
			outer.WriteHeader(http.StatusBadGateway)
		}
		if w != nil && !w.Observes() {
			c.Writer, c.Request = outer, request
			c.Set(seam.ContextKey, former)
		}
	}()
	c.Next()
	returned = true

	if inner != nil && !w.Observes() && !inner.Written() && outer.Written() {
		// HandleContext put Gin's own writer back, and the response has left through that. Core must
		// neither store what it did not see, nor answer a failure a second time.
		return seam.Result{}
	}
	status := c.Writer.Status()
	// A length shows that a 200 with no body is the whole response, as ReverseProxy's to a HEAD is.
	if status != preset || w == nil || w.Observes() || len(w.Header()["Content-Length"]) > 0 {
		result.Status = status
	}
	if inner != nil && !inner.Written() && !outer.Written() {
		if inner.status != preset {
			outer.WriteHeader(inner.status) // Gin sends it from its own writer when the chain has ended
		}
		inner.detached = true
	}
	if len(c.Errors) > known {
		result.Err = &chainErrors{slices.Clone(c.Errors[known:]), status}
		c.Errors = c.Errors[:known]
	}
	return result
}

// chainErrors is what a chain added to c.Errors, with the status that it had chosen.
type chainErrors struct {
	errors []*gin.Error
	status int
}

func (e *chainErrors) Error() string { return e.errors[len(e.errors)-1].Error() }

func (x exchange) Fail(err error) {
	failure, ok := err.(*chainErrors) //nolint:errorlint // core hands back exactly what Next returned
	if !ok {
		// The request that failed came through another adapter.
		failure = &chainErrors{[]*gin.Error{{Err: err, Type: gin.ErrorTypePrivate}}, http.StatusInternalServerError}
	}
	for _, e := range failure.errors {
		own := *e // middleware may edit it
		x.c.Errors = append(x.c.Errors, &own)
	}
	if !x.c.Writer.Written() {
		x.c.Status(failure.status)
	}
}

func (exchange) BeforeHeader(func(*http.ResponseWriter)) bool { return false }
