// Package inspector serves a page that shows what a cache is doing: its findings, hit rate, routes,
// resources, entries, requests in flight and events, and why a route is not being cached. The page
// has buttons to invalidate, clear and cancel.
//
// The handler ignores the request's path and tells its requests apart by their query. Mount it for
// GET and POST on any one path, or under any prefix:
//
//	mux.Handle("/debug/cache", h)
//	router.Any("/debug/cache", gin.WrapH(h))
//	e.Any("/debug/cache", echo.WrapHandler(h))
//
// It shows URLs and tags, but no bodies, response headers, credentials or error texts. The JSON
// behind the page may change between versions; programs should call the cache's own methods.
package inspector

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/routecache/routecache/core"
)

// Config describes an inspector.
type Config struct {
	// Authorize is asked about every request, and is required. If it returns false, the answer is
	// a 403. Whoever passes can read the URLs of all users and empty the cache.
	Authorize func(*http.Request) bool
}

// New returns the inspector of a cache, or an error that names the field at fault. From now until
// the cache is closed, it keeps the last ten minutes of figures and the last 100 events.
func New(cache *core.Cache, cfg Config) (http.Handler, error) {
	if cache == nil {
		return nil, errors.New("routecache: inspector: the cache is nil")
	}
	if cfg.Authorize == nil {
		return nil, errors.New("routecache: inspector: Config.Authorize is required")
	}
	history, err := record(cache)
	if err != nil {
		return nil, err
	}
	return &handler{cache: cache, authorize: cfg.Authorize, history: history}, nil
}

type handler struct {
	cache     *core.Cache
	authorize func(*http.Request) bool
	history   *history
	origins   http.CrossOriginProtection
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store") // which also keeps it out of the cache under CacheAll
	header.Set("Content-Security-Policy", page().policy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	if !h.authorize(r) {
		http.Error(w, "not authorised", http.StatusForbidden)
		return
	}
	if err := h.origins.Check(r); err != nil {
		http.Error(w, err.Error(), http.StatusForbidden)
		return
	}

	switch r.URL.Query().Get("inspect") {
	case "":
		read(w, r, servePage)
	case "overview":
		read(w, r, h.serveOverview)
	case "entries":
		read(w, r, h.serveEntries)
	case "invalidate":
		change(w, r, h.invalidate)
	case "clear":
		change(w, r, h.clear)
	case "cancel":
		change(w, r, h.cancel)
	default:
		http.NotFound(w, r)
	}
}

func read(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		refuseMethod(w, "GET, HEAD")
		return
	}
	serve(w, r)
}

func change(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
	if r.Method != http.MethodPost {
		refuseMethod(w, "POST")
		return
	}
	serve(w, r)
}

func refuseMethod(w http.ResponseWriter, allowed string) {
	w.Header().Set("Allow", allowed)
	http.Error(w, "this needs "+allowed, http.StatusMethodNotAllowed)
}

func writeJSON[T overview | entryPage](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // fails only if the client has left
}

// cacheFailed answers for an error of the cache. A store's own text may name its address.
func cacheFailed(w http.ResponseWriter, err error) {
	text := "the store did not answer"
	if errors.Is(err, core.ErrClosed) {
		text = "the cache is closed"
	}
	http.Error(w, text, http.StatusServiceUnavailable)
}
