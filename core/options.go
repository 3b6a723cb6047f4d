package core

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/internal/compress"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
)

// Option configures a route, or every route through [Config.Defaults]. A route's options apply
// after the defaults: a list adds to theirs, except Statuses, and anything else replaces.
// A bad option stops the program at start-up, with a message that names it.
type Option func(*settings) error

type settings policy.Policy

func internalOptions(options []Option) (converted []policy.Option) {
	for _, option := range options {
		if option != nil {
			converted = append(converted, func(p *policy.Policy) error { return option((*settings)(p)) })
		}
	}
	return converted
}

// Forever is a TTL that never runs out. The entry stays until it is invalidated or evicted.
const Forever time.Duration = response.Forever

// TTL sets how long a response is fresh. The default is one minute. TTL(0) alone stores nothing,
// and still runs the handler once for identical concurrent requests.
func TTL(d time.Duration) Option {
	return func(p *settings) error {
		p.TTLSet = true
		return setDuration("TTL", &p.Life.TTL, d)
	}
}

// StaleWhileRevalidate serves a response for d after its TTL, at once, while one refresh runs in
// the background. The refresh is a copy of the request, sent through the server's handler again.
func StaleWhileRevalidate(d time.Duration) Option {
	return func(p *settings) error { return setDuration("StaleWhileRevalidate", &p.Life.StaleWhileRevalidate, d) }
}

// StaleIfError answers with the old response for d after its TTL, in place of what would
// have been a 5xx. An error that the application maps to another status reaches the client.
func StaleIfError(d time.Duration) Option {
	return func(p *settings) error { return setDuration("StaleIfError", &p.Life.StaleIfError, d) }
}

func setDuration(name string, field *time.Duration, d time.Duration) error {
	if d < 0 {
		return fmt.Errorf("%s must not be negative, and is %v", name, d)
	}
	*field = d
	return nil
}

// TTLFunc takes the TTL of each storable response from its status and the headers that its
// handler set. A negative result means that the response is not stored.
func TTLFunc(ttl func(status int, header http.Header) time.Duration) Option {
	return func(p *settings) error {
		p.TTLFunc = ttl
		return needFunc("TTLFunc", ttl == nil)
	}
}

func needFunc(name string, missing bool) error {
	if missing {
		return fmt.Errorf("%s needs a function, and got nil", name)
	}
	return nil
}

// Statuses sets the statuses that are stored, in place of 200, 203, 204, 301 and 308.
func Statuses(statuses ...int) Option {
	return func(p *settings) error {
		if len(statuses) == 0 {
			return errors.New("Statuses needs at least one status")
		}
		for _, status := range statuses {
			if status < 200 || status > 599 || policy.AnswersCondition(status) {
				return fmt.Errorf("Statuses: %d is not the status of a complete response", status)
			}
		}
		p.Statuses = slices.Clone(statuses)
		return nil
	}
}

// ClientsRevalidate sends "Cache-Control: no-cache" in place of max-age. Browsers then ask on every
// use and get a 304 while nothing has changed, so they see a write at once.
func ClientsRevalidate() Option {
	return func(p *settings) error {
		p.Revalidate = true
		return nil
	}
}

// NoCache turns caching and deduplication off, for a route under [Config.CacheAll] or an annotated
// group. Writes still invalidate.
func NoCache() Option {
	return func(p *settings) error {
		p.Off = true
		return nil
	}
}

// SkipIf sends a request straight to the handler, and stores nothing, if skip returns true.
func SkipIf(skip func(Call) bool) Option {
	return func(p *settings) error {
		p.Skip = func(c policy.Call) bool { return skip(callOf(c)) }
		return needFunc("SkipIf", skip == nil)
	}
}

// RefreshIf runs the handler, and replaces the entry with its answer, if refresh returns true.
func RefreshIf(refresh func(Call) bool) Option {
	return func(p *settings) error {
		p.Force = func(c policy.Call) bool { return refresh(callOf(c)) }
		return needFunc("RefreshIf", refresh == nil)
	}
}

// HonorClient obeys a request's Cache-Control: no-cache (or Pragma), no-store, max-age, min-fresh,
// max-stale, stale-if-error and only-if-cached. Any client can then make the handler run.
func HonorClient() Option {
	return func(p *settings) error {
		p.HonorClient = true
		return nil
	}
}

// Methods declares more methods to be reads, such as POST for a search. They are keyed by a hash
// of the body and its content headers, and invalidate nothing. GET and HEAD are always reads, and
// so is QUERY on an annotated route. In [Config.Defaults] it does not reach a route that has
// [Invalidates] or [NoCache], which is how a route stays a write.
func Methods(methods ...string) Option {
	return func(p *settings) error {
		for _, method := range methods {
			p.Methods = append(slices.Clip(p.Methods), strings.ToUpper(method))
		}
		return checkTokens("Methods", methods)
	}
}

// Compress answers in gzip, zstd or brotli, as the client accepts. Each encoding is made once per
// entry, when it is first wanted. Bodies that are under 512 bytes or already compressed are left
// alone, and so is a request that compression middleware outside has taken on.
func Compress() Option {
	return func(p *settings) error {
		p.Encoder = compress.Encode
		return nil
	}
}

// FollowOrigin makes the route a shared cache by RFC 9111. The response's own headers decide what
// is stored and for how long, so the options for lifetimes and statuses have no effect. The rule
// for Authorization (section 3.5) replaces per-credential entries, and cookies are no bar to reuse.
func FollowOrigin() Option {
	return func(p *settings) error {
		p.Origin = true
		return nil
	}
}

// TargetedFields names response headers such as CDN-Cache-Control that [FollowOrigin] obeys in
// place of Cache-Control and Expires (RFC 9213). The first that is present and valid wins.
func TargetedFields(names ...string) Option {
	return func(p *settings) error {
		p.Targets = appendHeaderNames(p.Targets, names)
		return checkTokens("TargetedFields", names)
	}
}

func appendHeaderNames(dst, names []string) []string {
	for _, name := range names {
		dst = append(slices.Clip(dst), http.CanonicalHeaderKey(name))
	}
	return dst
}
