package inspector

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// invalidate takes a resource, a tag, or a path with escapes as in a URL.
func (h *handler) invalidate(w http.ResponseWriter, r *http.Request) {
	name := r.PostFormValue("name")
	if name == "" {
		http.Error(w, "name a resource, a tag or a path", http.StatusBadRequest)
		return
	}
	if strings.HasPrefix(name, "/") {
		name, _, _ = strings.Cut(name, "?")
		name = unescaped(name)
	}
	finish(w, h.cache.Invalidate(r.Context(), name))
}

func (h *handler) clear(w http.ResponseWriter, r *http.Request) {
	finish(w, h.cache.Clear(r.Context()))
}

func (h *handler) cancel(w http.ResponseWriter, r *http.Request) {
	switch id, err := strconv.ParseUint(r.PostFormValue("id"), 10, 64); {
	case err != nil:
		http.Error(w, "id must be the number of a flight", http.StatusBadRequest)
	case !h.cache.Cancel(id):
		http.Error(w, "that request has already ended", http.StatusConflict)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

func finish(w http.ResponseWriter, err error) {
	if err != nil {
		cacheFailed(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// unescaped decodes text, or returns it as it is if it has a bad escape.
func unescaped(text string) string {
	if decoded, err := url.PathUnescape(text); err == nil {
		return decoded
	}
	return text
}

// pathOf returns the path, still escaped, of a request's target or of a URL in the cache's
// canonical form. url.Parse would refuse some of the hosts that clients send.
func pathOf(target string) string {
	path, _, _ := strings.Cut(target, "?")
	if !strings.HasPrefix(path, "/") {
		_, path, _ = strings.Cut(path, "://")
		_, path, _ = strings.Cut(path, "/")
		return "/" + path
	}
	return path
}
