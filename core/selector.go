package core

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
)

// Selector picks entries. Make one with [All], [Named], [WithRelated], [Prefix], [Where], [URL]
// or [Request].
type Selector interface{ selection() selection }

type selection struct {
	all     bool
	names   []string
	related bool
	prefix  *pattern.Paths
	where   func(Entry) bool
	target  *Target
	err     error

	key string // of target, once resolved
}

func (s selection) selection() selection { return s }

// All picks every entry.
func All() Selector { return selection{all: true} }

// Named picks the entries of resources and tags, without the related resources. A name that begins
// with "/" is one path under every query.
func Named(names ...string) Selector { return selection{names: distinct(names)} }

// WithRelated is [Named] with the related resources, which is what Invalidate drops.
func WithRelated(names ...string) Selector { return selection{names: distinct(names), related: true} }

// Prefix picks the entries whose path begins with these whole segments, written as in
// [Resource.Paths].
func Prefix(path string) Selector {
	s := selection{prefix: &pattern.Paths{}}
	if err := s.prefix.Add(path, path); err != nil {
		s.err = fmt.Errorf("Prefix: %q: %w", path, err)
	}
	return s
}

// Where picks the entries for which pick returns true. They come without their bodies.
func Where(pick func(Entry) bool) Selector {
	return selection{where: pick, err: needFunc("Where", pick == nil)}
}

// Target addresses the entry that one request would get. As a [Selector] it picks all the variants
// of that entry.
type Target struct {
	url     string
	request *http.Request
	options []Option
}

// URL addresses the entry of a GET without credentials, which is also the entry of a [Shared]
// route. A URL with no host takes that of the request being served, if the context is that of
// a write or a cached route.
//
// options are those of the route that shape its key, such as [IgnoreQuery]. Set takes tags and a
// lifetime from them too.
func URL(url string, options ...Option) Target { return Target{url: url, options: options} }

// Request addresses the entry of r, with its credentials, headers and body. It takes options as
// [URL] does. If r is the write being served, it stands for a GET of the same URL by the same caller.
func Request(r *http.Request, options ...Option) Target { return Target{request: r, options: options} }

func (t Target) selection() selection { return selection{target: &t} }

// address is a resolved Target.
type address struct {
	identity
	keys    key.Builder
	policy  *policy
	request *http.Request
}

// locate resolves a target. ctx is as the application gave it, so that the functions in the
// target's options can read a Gin context's values.
func (c *Cache) locate(ctx context.Context, t Target) (*address, error) {
	p, err := c.defaults.with(t.options)
	if err != nil {
		return nil, err
	}
	r := t.request
	if r == nil {
		if r, err = c.requestFor(ctx, t.url); err != nil {
			return nil, err
		}
	}
	if s := c.scopeOf(r); s != nil && s.write != nil && !s.write.isRead() {
		r = r.WithContext(r.Context())
		r.Method, r.Body, r.ContentLength = http.MethodGet, http.NoBody, 0
	}
	a := &address{policy: p, request: r.WithContext(layered{r.Context(), ctx})}
	if a.request.Host == "" {
		a.request.Host = r.URL.Host
	}
	why := c.identify(&a.identity, &a.keys, p, Call{Request: a.request})
	if r.Body != a.request.Body {
		r.Body = a.request.Body // it has been read ahead
	}
	if why != none {
		return nil, fmt.Errorf("such a request is not cached: %v", why)
	}
	return a, nil
}

// layered is a context that looks for values in a second one too.
type layered struct {
	context.Context
	second context.Context
}

func (l layered) Value(key any) any {
	if value := l.Context.Value(key); value != nil {
		return value
	}
	return l.second.Value(key)
}

func (c *Cache) requestFor(ctx context.Context, rawURL string) (*http.Request, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return nil, err
	}
	r := &http.Request{Method: http.MethodGet, URL: u, Host: u.Host, Header: http.Header{}}
	if u.Host != "" {
		return r, nil
	}
	_, s := c.resolve(ctx)
	if s == nil || !isPath(u.Path) {
		return nil, fmt.Errorf("URL %q needs a scheme and a host", rawURL)
	}
	if r.Host, u.Scheme = s.request.Host, "http"; s.request.TLS != nil {
		u.Scheme = "https"
	}
	key.CopyProxyHeaders(r.Header, s.request.Header)
	return r, nil
}

func checkSelector(selector Selector) (selection, error) {
	if selector == nil {
		return selection{}, errors.New("the Selector is nil")
	}
	s := selector.selection()
	return s, s.err
}

// resolveSelector makes a selector ready for matching. For a Target, names become the tags of its path.
func (c *Cache) resolveSelector(ctx context.Context, selector Selector) (selection, error) {
	s, err := checkSelector(selector)
	if err != nil {
		return s, err
	}
	if s.related {
		s.names = c.withRelated(s.names)
	}
	if s.target != nil {
		a, err := c.locate(ctx, *s.target)
		if err != nil {
			return s, err
		}
		s.key, s.names = string(a.key), c.appendPathTags(nil, a.request)
	}
	return s, nil
}

// covers reports whether the selection picks something with this key and these tags, leaving any
// Where function aside.
func (s *selection) covers(key string, tags []string) bool {
	switch {
	case s.target != nil:
		return key == s.key
	case s.prefix != nil:
		return slices.ContainsFunc(tags, func(tag string) bool { return isPath(tag) && len(s.prefix.Match(nil, tag)) > 0 })
	}
	return s.all || s.where != nil || overlap(s.names, tags)
}

func (s *selection) picks(r *store.Record) bool {
	return s.covers(baseKey(r), r.Tags) && (s.where == nil || s.where(entryOf(r)))
}

func baseKey(r *store.Record) string {
	if r.VariantOf != "" {
		return r.VariantOf
	}
	return r.Key
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(name string) bool { return slices.Contains(b, name) })
}
