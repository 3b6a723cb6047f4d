package core

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/seam"
)

// Call is a request as the functions given to options see it. It is valid only until they return.
// They run on hits too, and a panic in one fails the request as it would in middleware.
type Call struct {
	Request  *http.Request
	exchange seam.Exchange
}

// Get returns what earlier middleware stored under key: in the Gin or Echo context, or else in the
// request's context. It returns nil if there is nothing.
func (c Call) Get(key any) any {
	if c.exchange != nil {
		if value := c.exchange.Value(key); value != nil {
			return value
		}
	}
	return c.Request.Context().Value(key)
}

// Param returns a route parameter, or "".
func (c Call) Param(name string) string {
	if c.exchange == nil {
		return c.Request.PathValue(name)
	}
	value, _ := c.exchange.Param(name)
	return value
}

// Shared makes one entry serve all callers, whatever their credentials. Use it where everyone who
// gets past the middleware before the annotation may see the same response. A credential in the
// query is still part of the URL, and so of the key.
func Shared() Option {
	return func(p *policy) error { return p.setAudience(true, nil) }
}

// PerUser keeps one entry for each identity, in place of one for each set of credentials.
// A request whose identity is empty is not cached.
func PerUser(identity func(Call) string) Option {
	return func(p *policy) error {
		return errors.Join(needFunc("PerUser", identity == nil), p.setAudience(false, identity))
	}
}

func (p *policy) setAudience(shared bool, identity func(Call) string) error {
	if p.audienceSet && p.shared != shared {
		return errors.New("Shared and PerUser contradict each other")
	}
	p.shared, p.identity, p.audienceSet = shared, identity, true
	return nil
}

// KeyHeaders makes request headers part of the key, and names them in the response's Vary.
func KeyHeaders(names ...string) Option {
	return func(p *policy) error {
		p.keyHeaders = appendHeaderNames(p.keyHeaders, names)
		return checkTokens("KeyHeaders", names)
	}
}

// IgnoreQuery leaves query parameters out of the key. A final "*" matches any ending, as in "utm_*".
func IgnoreQuery(names ...string) Option {
	return func(p *policy) error {
		p.query.Ignore(names)
		return checkQueryNames("IgnoreQuery", names)
	}
}

// OnlyQuery leaves every other query parameter out of the key. A final "*" matches any ending.
func OnlyQuery(names ...string) Option {
	return func(p *policy) error {
		p.query.Only(names)
		return checkQueryNames("OnlyQuery", names)
	}
}

func checkQueryNames(option string, names []string) error {
	for _, name := range names {
		if name == "" || strings.Contains(strings.TrimSuffix(name, "*"), "*") {
			return fmt.Errorf(`%s: %q must be a name, with "*" only at its end`, option, name)
		}
	}
	return nil
}

// KeyFunc keys a request by what key returns, in place of its URL and body. Routes that return the
// same text share an entry. If key returns false or "", the request is not cached.
// Callers are still kept apart by their credentials, unless the route has [Shared] or [PerUser].
func KeyFunc(key func(Call) (string, bool)) Option {
	return func(p *policy) error {
		p.keyFunc = key
		return needFunc("KeyFunc", key == nil)
	}
}
