package core

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/entries"
	"github.com/routecache/routecache/internal/selector"
)

// Errors of the methods that work with entries.
var (
	ErrNotFound = entries.ErrNotFound
	ErrExists   = entries.ErrExists
	ErrClosed   = entries.ErrClosed
)

// Response is what a handler wrote.
type Response struct {
	Status int // zero means 200
	Header http.Header
	Body   []byte
}

// Entry is a copy of a stored response, with what is known of it.
type Entry struct {
	// Response has its Body only when it comes from Get.
	Response Response

	// Method and URL are those of the request that made the entry. The URL is in canonical form,
	// with credentials in its query replaced by digests.
	Method, URL string
	// RequestHeader has the negotiation headers, such as Accept-Language, that chose this variant.
	RequestHeader http.Header
	// Route is the route's template, or "" if it is not known.
	Route string
	// Personal is set if the entry serves one caller only.
	Personal bool

	// Tags are its resources and tags.
	Tags []string
	Age  time.Duration
	TTL  time.Duration
	// Fresh is set while Age is below TTL.
	Fresh bool
	// Bytes is what the entry takes in memory, without its share of the indexes.
	Bytes int64
}

func entryOf(e selector.Entry) Entry {
	return Entry{
		Response: e.Response, Method: e.Method, URL: e.URL, RequestHeader: e.RequestHeader, Route: e.Route, Personal: e.Personal,
		Tags: e.Tags, Age: e.Age, TTL: e.TTL, Fresh: e.Fresh, Bytes: e.Bytes,
	}
}

func describe(r *store.Record) Entry { return entryOf(selector.Describe(r)) }

// Get returns the entry at a target, fresh or stale, or [ErrNotFound].
func (c *Cache) Get(ctx context.Context, at Target) (Entry, error) {
	r, err := c.entries.Get(ctx, at.internal())
	if err != nil {
		return Entry{}, err
	}
	e := describe(r)
	e.Response.Body = slices.Clone(r.Response.Body)
	return e, nil
}

// Set stores a response at a target, in place of all its variants and of any fill that began
// earlier. When a request first finds the entry, it takes on that route's tags, and the route's
// lifetime unless the target's options have a TTL. It answers every request with its key that accepts
// its type and asks for no fragment, unless the response has Vary or the target has a proxy's headers,
// such as X-Forwarded-Host.
//
// Called with a request's context, it stores nothing if a write has touched the entry since that
// request arrived. The entry outlives the request's own invalidations, and is dropped if a write that
// called Set fails.
func (c *Cache) Set(ctx context.Context, at Target, r Response) error {
	return c.entries.Set(ctx, at.internal(), entries.Response(r), entries.Always)
}

// Add is Set, but returns [ErrExists] if there is an entry. The check is atomic within one instance.
func (c *Cache) Add(ctx context.Context, at Target, r Response) error {
	return c.entries.Set(ctx, at.internal(), entries.Response(r), entries.IfAbsent)
}

// Update is Set, but returns [ErrNotFound] if there is no entry.
func (c *Cache) Update(ctx context.Context, at Target, r Response) error {
	return c.entries.Set(ctx, at.internal(), entries.Response(r), entries.IfPresent)
}

// List returns the entries that a selector picks, by URL and without their bodies.
// It reads the whole store.
func (c *Cache) List(ctx context.Context, selector Selector) ([]Entry, error) {
	s, err := checkSelector(selector)
	if err != nil {
		return nil, wrap(err)
	}
	var list []Entry
	_, err = c.entries.Visit(ctx, s, func(r *store.Record) { list = append(list, describe(r)) })
	slices.SortFunc(list, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.URL, b.URL), cmp.Compare(b.Age, a.Age)) })
	return list, err
}

func wrap(err error) error { return fmt.Errorf("routecache: %w", err) }
