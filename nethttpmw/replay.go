package nethttpmw

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"sync"
)

// Replay starts from the very top: the server's handler, with the URL as the client sent it.
func (x *exchange) Replay(copied *http.Request) (http.Handler, *http.Request) {
	root, served := x.root()
	sent, err := url.ParseRequestURI(copied.RequestURI)
	if root == nil || err != nil {
		return nil, nil
	}
	if sent.RawQuery == "" {
		sent.RawQuery = copied.URL.RawQuery
	}
	// A new request has none of the path values that the first routing left behind.
	fresh := &http.Request{
		Method: copied.Method, URL: sent, RequestURI: copied.RequestURI, Host: copied.Host, Header: copied.Header,
		Proto: copied.Proto, ProtoMajor: copied.ProtoMajor, ProtoMinor: copied.ProtoMinor, TLS: copied.TLS,
		Body: copied.Body, ContentLength: copied.ContentLength, RemoteAddr: copied.RemoteAddr,
	}
	return root, fresh.WithContext(&unrouted{Context: copied.Context(), blank: !served})
}

// root returns the server's handler or, if no server made the request, the cache's only Handler.
func (x *exchange) root() (_ http.Handler, served bool) {
	if server, ok := x.r.Context().Value(http.ServerContextKey).(*http.Server); ok {
		if server.Handler == nil {
			return http.DefaultServeMux, true
		}
		return server.Handler, true
	}
	x.cache.mu.Lock()
	defer x.cache.mu.Unlock()
	if len(x.cache.roots) != 1 {
		return nil, false
	}
	return x.cache.roots[0], false
}

// unrouted hides chi's route state, which chi has recycled and would otherwise take up again.
// The key is known by its name, so that this package need not import chi.
type unrouted struct {
	context.Context
	// blank puts new state in its place. The cache's Handler may have been added with chi's Use,
	// and a request that starts there is past the point at which chi makes its own.
	blank bool
	once  sync.Once
	state any
}

func (u *unrouted) Value(key any) any {
	if name, ok := key.(fmt.Stringer); !ok || name.String() != "chi context value RouteContext" {
		return u.Context.Value(key)
	}
	u.once.Do(func() {
		if old := reflect.ValueOf(u.Context.Value(key)); u.blank && old.Kind() == reflect.Pointer {
			u.state = reflect.New(old.Type().Elem()).Interface()
		}
	})
	return u.state
}
