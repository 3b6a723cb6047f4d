package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	peer "github.com/chenyahui/gin-cache"
	"github.com/chenyahui/gin-cache/persist"
	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/ginmw"
)

const (
	kib    = 1 << 10
	path   = "/items"
	target = path + "?b=2&a=1"
)

var sizes = []int{kib, 64 * kib}

// document returns size bytes of a JSON list of products, with values that differ.
func document(size int) []byte {
	words := strings.Fields("red blue green steel oak linen small large round plain kettle lamp chair table cup shelf")
	random, doc := rand.New(rand.NewPCG(1, 2)), []byte("[")
	word := func() string { return words[random.IntN(len(words))] }
	for id := 1; len(doc) < size; id++ {
		doc = fmt.Appendf(doc, `{"id":%d,"name":"%s %s","price":%d,"stock":%d,"description":"A %s %s %s for the %s %s."},`,
			id, word(), word(), random.IntN(100_000), random.IntN(500), word(), word(), word(), word(), word())
	}
	return doc[:size]
}

func serving(body []byte) gin.HandlerFunc {
	return func(c *gin.Context) { c.Data(http.StatusOK, "application/json", body) }
}

// roomy is a configuration that evicts nothing in these runs.
func roomy() core.Config {
	return core.Config{MaxBytes: 16 << 30, Resources: map[string]core.Resource{"items": {Paths: []string{path}}}}
}

// cachedGin returns a router with one cached route. Close the cache.
func cachedGin(cfg core.Config, body []byte, options ...core.Option) (*gin.Engine, *ginmw.Cache) {
	router, cache := gin.New(), ginmw.New(cfg)
	router.Use(cache.Gin())
	router.GET(path, cache.Route(append(options, core.TTL(time.Hour))...), serving(body))
	return router, cache
}

// peerGin is cachedGin for the peer.
func peerGin(body []byte, outer ...gin.HandlerFunc) (_ *gin.Engine, end func()) {
	router, store := gin.New(), persist.NewMemoryStore(time.Hour)
	router.Use(outer...)
	router.GET(path, peer.CacheByRequestURI(store, time.Hour, peer.IgnoreQueryOrder()), serving(body))
	return router, func() { check(store.Cache.Close()) }
}

// bareGin returns a router with no middleware.
func bareGin(body []byte) *gin.Engine {
	router := gin.New()
	router.GET(path, serving(body))
	return router
}

// floorGin returns a router whose handler only sets the headers of a hit, prebuilt, and writes the body.
func floorGin(header http.Header, body []byte) *gin.Engine {
	type field struct {
		name  string
		lines []string
	}
	var fields []field
	for name, lines := range header {
		fields = append(fields, field{name, lines})
	}
	router := gin.New()
	router.GET(path, func(c *gin.Context) {
		h := c.Writer.Header()
		for _, f := range fields {
			h[f.name] = f.lines
		}
		c.Writer.WriteHeader(http.StatusOK)
		_, _ = c.Writer.Write(body)
	})
	return router
}

// client sends a browser's request again and again, with no socket and no allocation of its own.
type client struct {
	_       [64]byte // so that two clients share no cache line
	app     http.Handler
	request http.Request
	url     url.URL
	next    int // in the URIs that it cycles through
	header  http.Header
	spacers [5]http.Header // a map cannot be padded, so unused ones surround it
	written int
	_       [64]byte
}

func newClient(app http.Handler, target string) *client {
	c := &client{app: app, request: *newBrowser(context.Background(), 0, anonymous)}
	for i := range c.spacers {
		c.spacers[i] = http.Header{}
	}
	c.header = c.spacers[len(c.spacers)/2]
	c.url = *c.request.URL
	c.request.URL = &c.url
	setURI(&c.request, target)
	return c
}

func (c *client) Header() http.Header { return c.header }
func (c *client) WriteHeader(int)     {}

func (c *client) Write(p []byte) (int, error) {
	c.written += len(p)
	return len(p), nil
}

func (c *client) send(r *http.Request) {
	clear(c.header)
	c.written = 0
	c.app.ServeHTTP(c, r)
}

func (c *client) get() { c.send(&c.request) }

// getURI sends the request for another path and query.
func (c *client) getURI(uri string) {
	setURI(&c.request, uri)
	c.get()
}

func setURI(r *http.Request, uri string) {
	r.RequestURI = uri
	r.URL.Path, r.URL.RawQuery, _ = strings.Cut(uri, "?")
}

func (c *client) wasHit() bool { return c.header.Get("Cache-Status") == "routecache; hit" }

// warm returns the client once its request is a hit.
func (c *client) warm() *client {
	c.get()
	c.get()
	c.mustHit()
	return c
}

func (c *client) mustHit() {
	if !c.wasHit() {
		check(errors.New("not a hit: " + c.header.Get("Cache-Status")))
	}
}

func numbered(n int) string { return path + "?b=2&a=" + strconv.Itoa(n) }

// fill stores count entries, and returns their URIs in a random order.
func fill(app http.Handler, count int) []string {
	c, uris := newClient(app, target), make([]string, count)
	for i, n := range rand.New(rand.NewPCG(3, 4)).Perm(count) {
		c.getURI(numbered(i))
		uris[i] = numbered(n)
	}
	return uris
}

// cycling returns an operation that asks for each URI in turn.
func (c *client) cycling(uris []string, from int) func() {
	c.next = from
	return func() {
		if c.next++; c.next >= len(uris) {
			c.next = 0
		}
		c.getURI(uris[c.next])
	}
}
