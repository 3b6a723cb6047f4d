package policy

import (
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// Use is what may be done with a stored response.
type Use uint8

// The uses.
const (
	Refetch    Use = iota // the handler has to run
	Serve                 // as it is
	ServeStale            // if something refreshes it
)

// UseOf says whether a response of this age may answer a request. client may be nil.
func UseOf(life *response.Lifetime, age time.Duration, client *httprule.Directives) Use {
	overdue := age - life.TTL
	if d := client; d != nil {
		if d.MaxAge.Present && (age >= d.MaxAge.Value || overdue >= 0 && !d.MaxStale.Present) ||
			d.MinFresh.Present && -overdue < d.MinFresh.Value {
			return Refetch
		}
		if d.MaxStale.Present && !life.NeverStale && overdue >= life.StaleWhileRevalidate {
			if overdue < d.MaxStale.Value {
				return Serve
			}
			return Refetch
		}
	}
	switch {
	case overdue < 0:
		return Serve
	case overdue < life.StaleWhileRevalidate:
		return ServeStale
	}
	return Refetch
}

// MayStandIn reports whether a response of this age may answer in place of one with this status.
func (p *Policy) MayStandIn(life *response.Lifetime, age time.Duration, client *httprule.Directives, status int) bool {
	window := life.StaleIfError
	if client != nil && !life.NeverStale { // RFC 5861, 4
		window = max(window, client.StaleIfError.Value)
	}
	if status == http.StatusBadGateway || status == http.StatusGatewayTimeout {
		window = max(window, life.StaleIfUnreachable)
	}
	return status >= http.StatusInternalServerError && window > 0 && age-life.TTL < window && !p.DropsOwnOnFailure()
}

// LifeOf returns a stored response's lifetime, cut to the route's. Another release may have made it.
func (p *Policy) LifeOf(stored *response.Content) response.Lifetime {
	life := stored.Life
	if p.Origin || stored.OwnLife {
		return life
	}
	if p.TTLFunc == nil {
		life.TTL = min(life.TTL, p.Life.TTL)
	}
	life.StaleWhileRevalidate = min(life.StaleWhileRevalidate, p.Life.StaleWhileRevalidate)
	life.StaleIfError = min(life.StaleIfError, p.Life.StaleIfError)
	return life
}

// Owns reports whether a stored response was made under this policy's rules, by an annotation with
// depth others outside it. The first stored format does not tell its rules.
func (p *Policy) Owns(stored *response.Content, depth int) bool {
	return stored.Unrouted || stored.Depth == depth && stored.Origin == p.Origin && (stored.Rules == p.Rules || stored.Rules == "")
}

// Unsuited returns what else has to select a variant, if a response does not suit a request that its
// Vary lets it answer. Handlers seldom declare that they negotiate, or that they redirect by the
// spelling of the URL. It returns "" if the response suits.
func (p *Policy) Unsuited(stored *response.Response, r *Request, respelled bool) string {
	if !p.Origin && !slices.Contains(stored.Vary, "Accept") && !slices.Contains(p.KeyHeaders, "Accept") {
		// If it was made for this very Accept, the handler has nothing better.
		if RulesOut(r.Accept, stored) && !slices.Equal(stored.Selecting.Get("Accept"), r.Accept) ||
			r.Negotiated && !prefers(r.Accept, stored.MediaType()) {
			return "Accept"
		}
	}
	if respelled && IsRedirect(stored.Status) && stored.Variant != response.AnyVariant && !slices.Contains(stored.Vary, key.Spelling) {
		return key.Spelling
	}
	return ""
}

func prefers(accept []string, mediaType string) bool {
	return mediaType == "" || len(accept) > 0 && httprule.HasPrefixFold(accept[0], mediaType)
}

// RulesOut reports whether an Accept field excludes the type that a handler gave its response.
func RulesOut(accept []string, r *response.Response) bool {
	return len(accept) > 0 && len(r.Body) > 0 && r.MediaType() != "" && !httprule.Accepts(accept, r.MediaType())
}

// IsRedirect reports whether a status sends the client elsewhere.
func IsRedirect(status int) bool { return status/100 == 3 && status != http.StatusNotModified }
