// Package replay sends a copy of a request through the application again.
//
// Gin, Echo and chi recycle their contexts when a request ends, so its chain cannot be continued.
// The copy starts where the request did: at the server's handler, with the URL as the client sent it
// and none of the values that middleware put in its context.
package replay

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"sync"

	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/seam"
)

// Copy is a request that can be sent any number of times.
type Copy struct {
	handler http.Handler
	request *http.Request
	body    []byte
	values  context.Context
	served  bool // handler is a server's
}

// Of copies x's request, as a plain GET if it is a HEAD or has conditions. It returns nil if no copy
// would be faithful.
func Of(x seam.Exchange, note *arrival.Note, body []byte) *Copy {
	r := x.Request()
	c := &Copy{body: body, values: context.WithoutCancel(note.Context)}
	server, _ := note.Context.Value(http.ServerContextKey).(*http.Server)
	if c.served = server != nil && note.URI != ""; !c.served {
		c.handler = x.Router()
	} else if c.values = connectionContext(note.Context, server); server.Handler == nil {
		c.handler = http.DefaultServeMux
	} else {
		c.handler = server.Handler
	}

	sent, err := new(*r.URL), error(nil)
	if note.URI != "" {
		sent, err = url.ParseRequestURI(note.URI)
	}
	if c.handler == nil || c.values == nil || err != nil {
		return nil
	}
	if sent.RawQuery == "" && !c.served { // nethttpmw gives such a request a RequestURI with only its path
		sent.RawQuery = r.URL.RawQuery
	}
	// A new request has none of the path values that the first routing left behind.
	c.request = &http.Request{
		Method: r.Method, URL: sent, RequestURI: note.URI, Host: r.Host, Header: httprule.WithoutConditions(r.Header),
		Proto: r.Proto, ProtoMajor: r.ProtoMajor, ProtoMinor: r.ProtoMinor, TLS: r.TLS,
		ContentLength: int64(len(body)), RemoteAddr: r.RemoteAddr,
	}
	if r.Method == http.MethodHead {
		c.request.Method = http.MethodGet
	}
	return c
}

// Header returns the header that the copy is sent with. It is the copy's own.
func (c *Copy) Header() http.Header { return c.request.Header }

// Line returns the method and the query that the copy is sent with.
func (c *Copy) Line() (method, query string) { return c.request.Method, c.request.URL.RawQuery }

// With returns the copy with another header and query.
func (c *Copy) With(header http.Header, query string) *Copy {
	other, r := *c, *c.request
	if r.Header, other.request = header, &r; query != r.URL.RawQuery {
		r.URL = new(*r.URL)
		if r.URL.RawQuery = query; strings.Contains(r.RequestURI, "?") || c.served {
			r.RequestURI = r.URL.RequestURI()
		}
	}
	return &other
}

// Context returns the values that the copy starts with, in a context that never ends.
func (c *Copy) Context() context.Context {
	if c.served {
		return c.values
	}
	return &unrouted{Context: c.values}
}

// Send sends the copy, marked as a replay, with a context derived from Context. A panic becomes its error.
func (c *Copy) Send(ctx context.Context, t *arrival.Tracker, w http.ResponseWriter, replay arrival.Replay) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the handler panicked: %v", cause)
		}
	}()
	r := c.request.Clone(ctx)
	if r.Body = http.NoBody; len(c.body) > 0 {
		r.Body = io.NopCloser(bytes.NewReader(c.body))
	}
	c.handler.ServeHTTP(w, r.WithContext(t.EnterReplay(ctx, r, w, replay)))
	return nil
}

// connectionContext returns the values that a server gives each request on a connection, or nil.
func connectionContext(ctx context.Context, server *http.Server) context.Context {
	local := ctx.Value(http.LocalAddrContextKey)
	if server.BaseContext == nil && server.ConnContext == nil {
		return context.WithValue(context.WithValue(context.Background(), http.ServerContextKey, server), http.LocalAddrContextKey, local)
	}
	// The application has values of its own there. The server adds the local address right after them,
	// and nearly all contexts embed their parent.
	for {
		wrapper := reflect.Indirect(reflect.ValueOf(ctx))
		if wrapper.Kind() != reflect.Struct {
			return nil
		}
		field := wrapper.FieldByName("Context")
		if !field.IsValid() || !field.CanInterface() {
			return nil
		}
		parent, ok := field.Interface().(context.Context)
		if !ok {
			return nil
		}
		if parent.Value(http.LocalAddrContextKey) == nil {
			return context.WithoutCancel(ctx)
		}
		ctx = parent
	}
}

// unrouted puts new route state in place of chi's, which chi has recycled and would otherwise take up
// again. The cache's Handler may have been added with chi's Use, and a request that starts there is past
// the point at which chi makes its own. The key is known by its name, so that chi need not be imported.
type unrouted struct {
	context.Context
	once  sync.Once
	state any
}

func (u *unrouted) Value(key any) any {
	if name, ok := key.(fmt.Stringer); !ok || name.String() != "chi context value RouteContext" {
		return u.Context.Value(key)
	}
	u.once.Do(func() {
		if old := reflect.ValueOf(u.Context.Value(key)); old.Kind() == reflect.Pointer {
			u.state = reflect.New(old.Type().Elem()).Interface()
		}
	})
	return u.state
}
