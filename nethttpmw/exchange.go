package nethttpmw

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/routecache/routecache/internal/seam"
)

type exchange struct {
	cache *Cache
	w     http.ResponseWriter
	r     *http.Request
	next  http.Handler
}

func (x *exchange) Request() *http.Request      { return x.r }
func (x *exchange) Writer() http.ResponseWriter { return x.w }
func (x *exchange) Route() string               { return template(x.r) }
func (x *exchange) Value(any) any               { return nil }
func (x *exchange) Watched() bool               { return true }

// Fail is reached only when the request that failed came through another adapter.
func (x *exchange) Fail(error) { x.w.WriteHeader(http.StatusInternalServerError) }

// template returns the request's pattern without its method, which GET and HEAD may not share.
func template(r *http.Request) string {
	return r.Pattern[strings.LastIndexAny(r.Pattern[:max(strings.IndexByte(r.Pattern, '/'), 0)], " \t")+1:]
}

func (x *exchange) Param(name string) (string, bool) {
	value := x.r.PathValue(name)
	return value, value != "" || strings.Contains(x.r.Pattern, "{"+name+"...}")
}

func (x *exchange) Next(w seam.Writer, r *http.Request) seam.Result {
	if w == nil {
		x.next.ServeHTTP(x.w, r)
	} else {
		x.next.ServeHTTP(w, r)
	}
	// ServeMux notes the pattern on the request that it was given, where outer middleware looks.
	if r.Pattern != x.r.Pattern {
		x.r.Pattern = r.Pattern
	}
	return seam.Result{Route: template(r)}
}

// Replay starts from the very top: the server's handler, with the URL as the client sent it.
func (x *exchange) Replay(copied *http.Request) (http.Handler, *http.Request) {
	root := x.root()
	sent, err := url.ParseRequestURI(copied.RequestURI)
	if root == nil || err != nil {
		return nil, nil
	}
	if sent.RawQuery == "" {
		sent.RawQuery = copied.URL.RawQuery
	}
	// A new request has none of the path values that the first routing left behind.
	fresh := &http.Request{
		Method: copied.Method, URL: sent, RequestURI: copied.RequestURI, Host: copied.Host, Header: copied.Header,
		Proto: copied.Proto, ProtoMajor: copied.ProtoMajor, ProtoMinor: copied.ProtoMinor, TLS: copied.TLS,
		Body: copied.Body, ContentLength: copied.ContentLength, RemoteAddr: copied.RemoteAddr,
	}
	return root, fresh.WithContext(unrouted{copied.Context()})
}

func (x *exchange) root() http.Handler {
	if server, ok := x.r.Context().Value(http.ServerContextKey).(*http.Server); ok {
		if server.Handler == nil {
			return http.DefaultServeMux
		}
		return server.Handler
	}
	x.cache.mu.Lock()
	defer x.cache.mu.Unlock()
	if len(x.cache.roots) != 1 {
		return nil
	}
	return x.cache.roots[0]
}

// unrouted hides chi's route state, which chi has recycled and would otherwise take up again.
// The key is known by its name, so that this package need not import chi.
type unrouted struct{ context.Context }

func (u unrouted) Value(key any) any {
	if name, ok := key.(fmt.Stringer); ok && name.String() == "chi context value RouteContext" {
		return nil
	}
	return u.Context.Value(key)
}
