package suite

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// httpCache is a cache between a client and the application that reuses all that RFC 9111 lets it
// reuse without heuristics. It shares no code with the cache under test.
type httpCache struct {
	shared bool // a proxy's cache, and not a browser's
	next   func(*http.Request) reply

	mu     sync.Mutex
	copies map[string][]*httpCopy // by URL, the newest first
}

type httpCopy struct {
	reply
	request  http.Header
	received time.Time
}

// reusedHeader marks a reply that an httpCache gave without asking the application.
const reusedHeader = "X-Reused"

func (r reply) reused() bool { return r.header.Get(reusedHeader) != "" }

func browserCache(next func(*http.Request) reply) *httpCache {
	return &httpCache{next: next, copies: map[string][]*httpCopy{}}
}

func proxyCache(next func(*http.Request) reply) *httpCache {
	return &httpCache{shared: true, next: next, copies: map[string][]*httpCopy{}}
}

func (h *httpCache) try(r *http.Request) reply {
	url := r.Host + r.URL.RequestURI()
	if r.Method != http.MethodGet {
		got := h.next(r)
		if r.Method != http.MethodHead && got.err == nil && got.status < http.StatusBadRequest { // section 4.4
			h.mu.Lock()
			defer h.mu.Unlock()
			delete(h.copies, url)
		}
		return got
	}

	kept, forwarded := h.find(url, r.Header), r
	if kept != nil && h.fresh(kept) {
		got := kept.reply
		got.header = got.header.Clone()
		got.header.Set("Age", strconv.Itoa(kept.age()))
		got.header.Set(reusedHeader, "1")
		return got
	}
	validating := kept != nil && kept.header.Get("Etag") != "" && r.Header.Get("If-None-Match") == ""
	if validating {
		forwarded = r.Clone(r.Context())
		forwarded.Header.Set("If-None-Match", kept.header.Get("Etag"))
	}
	got := h.next(forwarded)
	if validating && got.status == http.StatusNotModified { // section 4.3.4
		header := kept.header.Clone()
		for _, name := range []string{"Age", "Set-Cookie", reusedHeader} {
			header.Del(name)
		}
		maps.Copy(header, got.header)
		got = reply{status: kept.status, header: header, body: kept.body}
	}
	if h.storable(r, got) {
		h.keep(url, r, got)
	}
	return got
}

func (h *httpCache) keep(url string, r *http.Request, got reply) {
	if got.header = got.header.Clone(); !h.shared {
		got.header.Del("Set-Cookie") // a browser takes a cookie once
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.copies[url] = slices.Insert(h.copies[url], 0, &httpCopy{got, r.Header.Clone(), time.Now()})
}

// find follows section 4.1.
func (h *httpCache) find(url string, request http.Header) *httpCopy {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, kept := range h.copies[url] {
		if !slices.ContainsFunc(kept.members("Vary"), func(name string) bool {
			return name == "*" || !slices.Equal(kept.request.Values(name), request.Values(name))
		}) {
			return kept
		}
	}
	return nil
}

// storable follows sections 3 and 3.5.
func (h *httpCache) storable(r *http.Request, got reply) bool {
	if got.err != nil || got.status == http.StatusNotModified || got.status == http.StatusPartialContent || got.directs("no-store") {
		return false
	}
	if h.shared && (got.directs("private") || r.Header.Get("Authorization") != "" && !got.directs("public")) {
		return false
	}
	return h.lifetime(got) > 0 || got.status == http.StatusOK && got.header.Get("Etag") != ""
}

// fresh follows section 4.2.
func (h *httpCache) fresh(kept *httpCopy) bool {
	return !kept.directs("no-cache") && kept.age() < h.lifetime(kept.reply)
}

func (h *httpCache) lifetime(got reply) int {
	for _, directive := range got.members("Cache-Control") {
		if value, ok := strings.CutPrefix(directive, "max-age="); ok {
			seconds, _ := strconv.Atoi(value)
			return seconds
		}
	}
	expires, err := http.ParseTime(got.header.Get("Expires"))
	if err != nil {
		return 0
	}
	date, _ := http.ParseTime(got.header.Get("Date"))
	return int(expires.Sub(date).Seconds())
}

func (c *httpCopy) age() int {
	age, _ := strconv.Atoi(c.header.Get("Age"))
	return age + int(time.Since(c.received).Seconds())
}

// members returns the members of a list in a reply's header, in lower case.
func (r reply) members(name string) []string {
	return strings.FieldsFunc(strings.ToLower(strings.Join(r.header.Values(name), ",")), func(c rune) bool { return c == ',' || c == ' ' })
}

func (r reply) directs(directive string) bool {
	return slices.Contains(r.members("Cache-Control"), directive)
}

// fetchVia is fetch for a client behind a cache.
func (a *app) fetchVia(h *httpCache, target string, headers ...string) reply {
	a.t.Helper()
	got := h.try(a.request(http.MethodGet, target, "", headers...))
	if got.err != nil {
		a.t.Fatal(got.err)
	}
	return got
}
