package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// Errors of the methods that work with entries.
var (
	ErrNotFound = errors.New("routecache: no such entry")
	ErrExists   = errors.New("routecache: the entry exists")
	ErrClosed   = errors.New("routecache: the cache is closed")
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

func entryOf(r *store.Record) Entry {
	s := r.Response
	e := Entry{
		Response: Response{Status: s.Status, Header: s.Fields.Header()},
		Method:   s.Method, URL: s.URL, RequestHeader: s.Selecting.Header(), Route: s.Route, Personal: s.Personal,
		Age: time.Since(s.Born), TTL: s.Life.TTL, Bytes: r.Size(),
	}
	e.Fresh = e.Age < e.TTL
	for _, tag := range r.Tags {
		if !isPath(tag) && tag != r.VariantOf {
			e.Tags = append(e.Tags, tag)
		}
	}
	slices.Sort(e.Tags)
	return e
}

// Get returns the entry at a target, fresh or stale, or [ErrNotFound].
func (c *Cache) Get(ctx context.Context, at Target) (Entry, error) {
	a, err := c.address(ctx, at)
	if err != nil {
		return Entry{}, err
	}
	r, err := c.read(ctx, a)
	if err != nil {
		return Entry{}, err
	}
	e := entryOf(r)
	e.Response.Body = slices.Clone(r.Response.Body)
	return e, nil
}

func (c *Cache) address(ctx context.Context, at Target) (*address, error) {
	if c.closed.Load() {
		return nil, ErrClosed
	}
	a, err := c.locate(ctx, at)
	return a, wrap(err)
}

func (c *Cache) read(ctx context.Context, a *address) (*store.Record, error) {
	ctx, _ = c.resolve(ctx)
	found, err := c.find(ctx, &a.keys, &a.identity, a.request.Header)
	if found.record == nil && err == nil {
		return nil, ErrNotFound
	}
	return found.record, wrap(err)
}

// Set stores a response at a target, in place of all its variants and of any fill that began
// earlier. When a request first finds the entry, it takes on that route's tags, and the route's
// lifetime unless the target's options have a TTL. It answers every request with its key, unless
// the response has Vary or the target has a proxy's headers, such as X-Forwarded-Host.
//
// Called from a write's handler, the entry outlives that write's own invalidation. It is dropped
// if the write fails, or if another write has touched it since this one began.
func (c *Cache) Set(ctx context.Context, at Target, r Response) error {
	return c.edit(ctx, at, r, nil)
}

// Add is Set, but returns [ErrExists] if there is an entry. The check is atomic within one instance.
func (c *Cache) Add(ctx context.Context, at Target, r Response) error {
	return c.edit(ctx, at, r, func(err error) error {
		if errors.Is(err, ErrNotFound) {
			return nil
		}
		return cmp.Or(err, ErrExists)
	})
}

// Update is Set, but returns [ErrNotFound] if there is no entry.
func (c *Cache) Update(ctx context.Context, at Target, r Response) error {
	return c.edit(ctx, at, r, func(err error) error { return err })
}

// edit stores a response, if allow accepts the error of reading what is there.
func (c *Cache) edit(ctx context.Context, at Target, given Response, allow func(error) error) error {
	a, err := c.address(ctx, at)
	if err != nil {
		return err
	}
	r, err := c.recordFor(a, given)
	if err != nil {
		return wrap(err)
	}
	ctx, s := c.resolve(ctx)
	if allow != nil {
		c.editing.Lock()
		defer c.editing.Unlock()
	}
	_, absent := c.read(ctx, a)
	if allow != nil {
		if err := allow(absent); err != nil {
			return err
		}
	}

	outcome, err := c.setRecord(ctx, s, r)
	switch {
	case err != nil:
		return wrap(err)
	case outcome == store.TooLarge:
		return errors.New("routecache: the response is above Config.MaxBytes")
	case stored(outcome) && absent == nil:
		c.reportStored(ctx, r, store.Replaced)
	case stored(outcome):
		c.reportStored(ctx, r, store.Added)
	}
	return nil
}

// setRecord stores r as of the earliest moment at which its data may have been read.
func (c *Cache) setRecord(ctx context.Context, s *scope, r *store.Record) (store.Outcome, error) {
	if s != nil && s.write != nil {
		if outcome, ok, err := s.write.keep(r); ok {
			return outcome, err
		}
	}
	marks, err := c.mark(ctx, []string{r.Key})
	if err != nil {
		return store.Outdated, err
	}
	base := baseline{since: marks.Now}
	if s != nil && s.fill != nil && s.Err() == nil {
		base.since = s.fill.run.Details.at.stamp
		base.excuse([]string{r.Key}, marks)
	}
	_, outcome, err := base.put(ctx, c, r)
	return outcome, err
}

func (c *Cache) recordFor(a *address, given Response) (*store.Record, error) {
	p, fields := a.policy, response.FieldsOf(given.Header)
	content := response.Content{
		Status: cmp.Or(given.Status, http.StatusOK), Body: slices.Clone(given.Body), Born: time.Now(), Life: p.life,
		Method: cmp.Or(a.request.Method, http.MethodGet), URL: string(a.keys.URL()), Personal: a.personal,
		Variant: response.AnyVariant, Unrouted: true, OwnLife: p.ttlSet,
	}
	content.Fields, _ = fields.Split([]string{"Content-Length"})
	var varyOK bool
	content.Vary, varyOK = httprule.Vary(ownVary(fields))
	switch {
	case !content.Plausible() || answersCondition(content.Status):
		return nil, fmt.Errorf("status %d is not that of a complete response", content.Status)
	case fields.Has("Set-Cookie") || !varyOK:
		return nil, errors.New("a response with Set-Cookie or Vary: * is never stored")
	case int64(len(content.Body)) > c.cfg.MaxBodyBytes:
		return nil, errors.New("the body is above Config.MaxBodyBytes")
	}
	if len(content.Vary) > 0 || a.traits&key.Proxied != 0 {
		digest, _ := a.keys.Variant(a.request.Header, content.Vary, a.traits)
		content.Variant = string(digest)
	}
	c.dress(&content, p, a.request.Header)

	tags := append(c.appendPathTags(nil, a.request), httprule.Groups(fields.Get("Cache-Groups"))...)
	for _, t := range p.tags {
		// A template is left for the route to fill.
		if tag, ok := t.Fill(func(string) (string, bool) { return "", false }); ok {
			tags = append(tags, tag)
		}
	}
	if tags = distinct(tags); len(tags) > maxTags {
		return nil, fmt.Errorf("an entry can have at most %d tags", maxTags)
	}
	return newRecord(string(a.key), "", tags, content), nil
}

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("routecache: %w", err)
}
