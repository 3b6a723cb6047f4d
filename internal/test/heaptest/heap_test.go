package heaptest

import (
	"bufio"
	"fmt"
	"net/http"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// discard is a response writer that keeps nothing.
type discard http.Header

func (d discard) Header() http.Header       { return http.Header(d) }
func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) WriteHeader(int)             {}

// load is a kind of traffic. Each request has a URL and a tag of its own.
type load struct {
	name     string
	maxBytes int64
	requests int
	// handle writes the response.
	handle func(cache *core.Cache, w http.ResponseWriter, r *http.Request)
	// dress, if set, changes the nth request.
	dress func(r *http.Request, n int)
}

func smallJSON(_ *core.Cache, w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = fmt.Fprintf(w, `{"id":%q}`, r.PathValue("id"))
}

// growth runs a load, and returns the largest of ten readings of the heap's growth.
func (l load) growth(t *testing.T) (peak int64) {
	before := liveHeap()
	cache := nethttpmw.New(core.Config{MaxBytes: l.maxBytes, Resources: map[string]core.Resource{"items": {Paths: []string{"/items"}}}})
	defer cache.Close()
	mux := http.NewServeMux()
	mux.Handle("GET /items/{id}", cache.Route(core.TTL(time.Hour), core.Tags("item:{id}"))(
		http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { l.handle(cache.Cache, w, r) })))
	router := cache.Handler(mux)

	for n := 1; n <= l.requests; n++ {
		r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprintf("http://app.test/items/%d?page=%d", n, n), nil)
		require.NoError(t, err)
		if l.dress != nil {
			l.dress(r, n)
		}
		router.ServeHTTP(discard{}, r)
		// Invalidation marks count against the budget too.
		require.NoError(t, cache.Invalidate(t.Context(), "other:"+strconv.Itoa(n)))
		if n%(l.requests/10) == 0 {
			peak = max(peak, liveHeap()-before)
		}
	}
	total := cache.Stats().Total
	require.EqualValues(t, l.requests, total.Misses, "every response was stored")
	require.Positive(t, total.Evictions, "the budget was reached")
	t.Logf("%d requests, %d entries left: the heap grew by %d bytes, %.2f times MaxBytes", l.requests, total.Entries, peak, float64(peak)/float64(l.maxBytes))
	return peak
}

func TestMillionURLsAndTagsStayWithinTheBudget(t *testing.T) {
	if testing.Short() {
		t.Skip("a long test")
	}
	l := load{maxBytes: 64 << 20, requests: distinctURLs, handle: smallJSON}
	assert.LessOrEqual(t, l.growth(t), l.maxBytes*3/2)
}

// An entry must be charged for all that it keeps alive, whichever of its parts is the large one.
func TestEntriesOfEveryShapeStayWithinTheBudget(t *testing.T) {
	long := func(n int) string { return strconv.Itoa(n) + strings.Repeat("x", 4000) }
	for _, l := range []load{
		{name: "small", handle: smallJSON},
		{name: "body in pieces", handle: func(_ *core.Cache, w http.ResponseWriter, _ *http.Request) {
			for range 41 {
				_, _ = w.Write(make([]byte, 100))
			}
		}},
		{name: "many headers", handle: func(c *core.Cache, w http.ResponseWriter, r *http.Request) {
			for n := range 30 {
				w.Header().Set(fmt.Sprint("X-Header-", n), fmt.Sprint("value ", n))
			}
			smallJSON(c, w, r)
		}},
		{name: "many tags", handle: func(c *core.Cache, w http.ResponseWriter, r *http.Request) {
			for n := range 30 {
				c.AddTags(r.Context(), fmt.Sprint(r.PathValue("id"), ":", n))
			}
			smallJSON(c, w, r)
		}},
		{name: "repeated tags", handle: func(c *core.Cache, w http.ResponseWriter, r *http.Request) {
			c.AddTags(r.Context(), slices.Repeat([]string{"author:1"}, 200)...)
			smallJSON(c, w, r)
		}},
		{name: "tag cut from a long text", handle: func(c *core.Cache, w http.ResponseWriter, r *http.Request) {
			c.AddTags(r.Context(), long(1)[:8])
			smallJSON(c, w, r)
		}},
		{name: "header cut from a long text", handle: func(c *core.Cache, w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Title", long(1)[:8])
			smallJSON(c, w, r)
		}},
		{name: "long query", handle: smallJSON, dress: func(r *http.Request, n int) { r.URL.RawQuery = "q=" + long(n) }},
		{name: "long request line", handle: smallJSON, dress: func(r *http.Request, n int) {
			// A server cuts the method, the path and the query from one string. Only the key is short.
			line := fmt.Sprintf("GET /items/%d?token=%s HTTP/1.1\r\nHost: app.test\r\n\r\n", n, long(n))
			read, err := http.ReadRequest(bufio.NewReader(strings.NewReader(line)))
			require.NoError(t, err)
			*r = *read
		}},
		{name: "long credentials", handle: smallJSON, dress: func(r *http.Request, n int) { r.Header.Set("Cookie", long(n)) }},
		{name: "long varying header", dress: func(r *http.Request, n int) { r.Header.Set("Accept", long(n)) },
			handle: func(c *core.Cache, w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Vary", "Accept")
				smallJSON(c, w, r)
			}},
	} {
		t.Run(l.name, func(t *testing.T) {
			l.maxBytes, l.requests = 2<<20, 4000
			assert.LessOrEqual(t, l.growth(t), l.maxBytes*3/2)
		})
	}
}
