package entries

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/selector"
	"github.com/routecache/routecache/internal/tag"
)

// address is a resolved target.
type address struct {
	lookup.Identity
	request *http.Request
}

// locate resolves a target. ctx is as the application gave it, so that the functions in the
// target's options can read a Gin context's values.
func (e *Editor) locate(ctx context.Context, t policy.Target) (*address, error) {
	p, err := e.Defaults.With(t.Options)
	if err != nil {
		return nil, err
	}
	r := t.Request
	if r == nil {
		if r, err = e.requestFor(ctx, t.URL); err != nil {
			return nil, err
		}
	}
	if _, s := e.Tracker.Resolve(r.Context()); s != nil && s.Holds(r) && s.Write != nil && !s.Write.IsRead() {
		r = r.WithContext(r.Context())
		r.Method, r.Body, r.ContentLength = http.MethodGet, http.NoBody, 0
	}
	a := &address{request: r.WithContext(layered{r.Context(), ctx})}
	if a.request.Host == "" {
		a.request.Host = r.URL.Host
	}
	a.Scan(p, a.request)
	why := a.Identify(policy.Call{Request: a.request})
	if r.Body != a.request.Body {
		r.Body = a.request.Body // it has been read ahead
	}
	if why != policy.None {
		return nil, fmt.Errorf("such a request is not cached: %v", why)
	}
	// A write's own Accept, and the headers that htmx sends with it, say nothing of the entry.
	if t.Request != r {
		a.Accept, a.Traits = nil, a.Traits&^key.Fragment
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

func (e *Editor) requestFor(ctx context.Context, rawURL string) (*http.Request, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return nil, err
	}
	r := &http.Request{Method: http.MethodGet, URL: u, Host: u.Host, Header: http.Header{}}
	if u.Host != "" {
		return r, nil
	}
	ctx, s := e.Tracker.Resolve(ctx)
	if e.Tracker.Caller(ctx, s); s == nil || !tag.IsPath(u.Path) {
		return nil, fmt.Errorf("URL %q needs a scheme and a host", rawURL)
	}
	if r.Host, u.Scheme = s.Request.Host, "http"; s.Request.TLS != nil {
		u.Scheme = "https"
	}
	key.CopyProxyHeaders(r.Header, s.Request.Header)
	return r, nil
}

// resolve makes a selection ready for matching.
func (e *Editor) resolve(ctx context.Context, given policy.Selection) (selector.Selector, error) {
	s := given.Selector
	if given.Related {
		s.Names = e.Resources.WithRelated(s.Names)
	}
	if given.Target != nil {
		a, err := e.locate(ctx, *given.Target)
		if err != nil {
			return s, wrap(err)
		}
		s.Key, s.Names = string(a.Key), e.Resources.AppendPaths(nil, a.request)
	}
	return s, nil
}

// Watched returns the selector for a subscription. For a target, its Names are the tags of the entry.
func (e *Editor) Watched(ctx context.Context, given policy.Selection) (selector.Selector, error) {
	s, err := e.resolve(ctx, given)
	if err == nil && s.Key != "" {
		ctx, _ = e.Tracker.Resolve(ctx)
		if r, _, _ := e.Store.Get(ctx, []byte(s.Key+e.Defaults.Version), e.Finder.Now()); r != nil {
			s.Names = append(s.Names, r.Tags...)
		}
	}
	return s, err
}
