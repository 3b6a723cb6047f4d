package core

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
)

// Call is a request as the functions given to options see it. It is valid only until they return.
// They run on hits too, and a panic in one fails the request as it would in middleware.
type Call struct {
	Request  *http.Request
	exchange seam.Exchange
}

func callOf(c policy.Call) Call { return Call{c.Request, c.Exchange} }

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
	return func(p *settings) error { return p.setAudience(true, nil) }
}

// PerUser keeps one entry for each identity, in place of one for each set of credentials.
// A request whose identity is empty is not cached.
func PerUser(identity func(Call) string) Option {
	return func(p *settings) error {
		return errors.Join(needFunc("PerUser", identity == nil), p.setAudience(false, func(c policy.Call) string { return identity(callOf(c)) }))
	}
}

func (p *settings) setAudience(shared bool, identity func(policy.Call) string) error {
	if p.AudienceSet && p.Shared != shared {
		return errors.New("Shared and PerUser contradict each other")
	}
	p.Shared, p.Identity, p.AudienceSet = shared, identity, true
	return nil
}

// KeyHeaders makes request headers part of the key, and names them in the response's Vary.
func KeyHeaders(names ...string) Option {
	return func(p *settings) error {
		p.KeyHeaders = appendHeaderNames(p.KeyHeaders, names)
		return checkTokens("KeyHeaders", names)
	}
}

// IgnoreQuery leaves query parameters out of the key. A final "*" matches any ending, as in "utm_*".
func IgnoreQuery(names ...string) Option {
	return func(p *settings) error {
		p.Query.Ignore(names)
		return checkNames("IgnoreQuery", names)
	}
}

// OnlyQuery leaves every other query parameter out of the key. A final "*" matches any ending.
func OnlyQuery(names ...string) Option {
	return func(p *settings) error {
		p.Query.Only(names)
		return checkNames("OnlyQuery", names)
	}
}

// IgnoreCookies leaves cookies out of the key. Every other cookie counts as a credential, so a request
// with only ignored ones is anonymous. A final "*" matches any ending, as in "_ga_*". The handler still
// gets them, and its response must not depend on them.
func IgnoreCookies(names ...string) Option {
	return func(p *settings) error {
		p.Cookies.Ignore(names)
		return checkNames("IgnoreCookies", names)
	}
}

// OnlyCookies leaves every other cookie out of the key, as [IgnoreCookies] does. A final "*" matches
// any ending.
func OnlyCookies(names ...string) Option {
	return func(p *settings) error {
		p.Cookies.Only(names)
		return checkNames("OnlyCookies", names)
	}
}

func checkNames(option string, names []string) error {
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
// Browsers cannot know what key reads, so they are told to ask each time.
func KeyFunc(key func(Call) (string, bool)) Option {
	return func(p *settings) error {
		p.KeyFunc = func(c policy.Call) (string, bool) { return key(callOf(c)) }
		return needFunc("KeyFunc", key == nil)
	}
}
