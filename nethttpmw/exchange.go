package nethttpmw

import (
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/seam"
)

type exchange struct {
	cache *Cache
	w     http.ResponseWriter
	r     *http.Request
	next  http.Handler
	rest  seam.Rest
}

func (x *exchange) Request() *http.Request       { return x.r }
func (x *exchange) Writer() http.ResponseWriter  { return x.w }
func (x *exchange) Route() string                { return template(x.r) }
func (x *exchange) Value(any) any                { return nil }
func (x *exchange) Outlet() *http.ResponseWriter { return &x.w }

func (x *exchange) BeforeHeader(func(*http.ResponseWriter)) bool { return false }

// Router returns the cache's Handler, if it has only one.
func (x *exchange) Router() http.Handler {
	x.cache.mu.Lock()
	defer x.cache.mu.Unlock()
	if len(x.cache.roots) != 1 {
		return nil
	}
	return x.cache.roots[0]
}

// Fail is reached only when the request that failed came through another adapter.
func (x *exchange) Fail(error) { x.w.WriteHeader(http.StatusInternalServerError) }

// template returns the request's pattern without its method, which GET and HEAD may not share.
func template(r *http.Request) string {
	if r.Method == http.MethodConnect { // ServeMux gives a redirected one its own path for a pattern
		return ""
	}
	return r.Pattern[strings.LastIndexAny(r.Pattern[:max(strings.IndexByte(r.Pattern, '/'), 0)], " \t")+1:]
}

func (x *exchange) Param(name string) (string, bool) {
	value := x.r.PathValue(name)
	return value, value != "" || strings.Contains(x.r.Pattern, "{"+name+"...}")
}

func (x *exchange) Next(w seam.Writer, r *http.Request) seam.Result {
	defer copyMatch(x.r, r)
	if w == nil {
		x.next.ServeHTTP(x.w, r)
	} else {
		x.next.ServeHTTP(w, r)
	}
	return seam.Result{Route: template(r)}
}

// copyMatch hands back what a router noted on the copy of a request: the pattern and the path
// values. Outer middleware looks for them on its own request.
func copyMatch(original, routed *http.Request) {
	if routed.Pattern == original.Pattern {
		return
	}
	original.Pattern = routed.Pattern
	for _, rest, found := strings.Cut(routed.Pattern, "{"); found; _, rest, found = strings.Cut(rest, "{") {
		name := rest[:max(strings.IndexAny(rest, "}.:"), 0)] // {id}, {path...}, or chi's {id:[0-9]+}
		if value := routed.PathValue(name); value != original.PathValue(name) {
			original.SetPathValue(name, value)
		}
	}
}
