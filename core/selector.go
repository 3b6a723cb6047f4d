package core

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/selector"
	"github.com/routecache/routecache/internal/tag"
)

// Selector picks entries. Make one with [All], [Named], [WithRelated], [Prefix], [Where], [URL]
// or [Request].
type Selector interface{ selection() selection }

// selection is a Selector, or the error in its arguments.
type selection struct {
	*policy.Selection
	err error
}

func (s selection) selection() selection { return s }

func selecting(s selector.Selector, err error) selection {
	return selection{&policy.Selection{Selector: s}, err}
}

// All picks every entry.
func All() Selector {
	return selecting(selector.Selector{All: true}, nil)
}

// Named picks the entries of resources and tags, without the related resources. A name that begins
// with "/" is one path under every query.
func Named(names ...string) Selector {
	return selecting(selector.Selector{Names: tag.Distinct(names)}, nil)
}

// WithRelated is [Named] with the related resources, which is what Invalidate drops.
func WithRelated(names ...string) Selector {
	s := Named(names...).selection()
	s.Related = true
	return s
}

// Prefix picks the entries whose path begins with these whole segments, written as in
// [Resource.Paths].
func Prefix(path string) Selector {
	s := selecting(selector.Selector{Prefix: &pattern.Paths{}}, nil)
	if err := s.Prefix.Add(path, path); err != nil {
		s.err = fmt.Errorf("Prefix: %q: %w", path, err)
	}
	return s
}

// Where picks the entries for which pick returns true. They come without their bodies.
func Where(pick func(Entry) bool) Selector {
	return selecting(selector.Selector{Where: func(e selector.Entry) bool { return pick(entryOf(e)) }}, needFunc("Where", pick == nil))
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
// The URL is written as a client sends it, with its escapes and any mount's prefix. A request's URL.Path
// has neither, so address the request that is being served with [Request].
//
// options are those of the route that shape its key, such as [IgnoreQuery]. Set takes tags and a
// lifetime from them too.
func URL(url string, options ...Option) Target { return Target{url: url, options: options} }

// Request addresses the entry of r, with its credentials, headers and body. It takes options as
// [URL] does. If r is the write being served, it stands for a GET of the same URL by the same caller.
func Request(r *http.Request, options ...Option) Target { return Target{request: r, options: options} }

func (t Target) selection() selection {
	return selection{Selection: &policy.Selection{Target: new(t.internal())}}
}

func (t Target) internal() policy.Target {
	return policy.Target{URL: t.url, Request: t.request, Options: internalOptions(t.options)}
}

func checkSelector(selector Selector) (policy.Selection, error) {
	if selector == nil {
		return policy.Selection{}, errors.New("the Selector is nil")
	}
	s := selector.selection()
	return *s.Selection, s.err
}
