package httprule

import (
	"net/http"
	"time"
)

const (
	heuristicShare = 10             // a tenth of the time since Last-Modified (RFC 9111, 4.2.2)
	maxHeuristic   = 24 * time.Hour // so that a very old document is still checked daily
)

// Terms are what a response's own headers allow a shared cache to do with it.
type Terms struct {
	Directives

	// HasLifetime is false when neither the origin nor the heuristic gives the response one.
	HasLifetime bool
	Lifetime    time.Duration
	// Age is how old the response was when it arrived (RFC 9111, 4.2.3).
	Age time.Duration
	// Storable is false when the status or the lack of a directive rules storage out. NoStore
	// and Private are separate bars (RFC 9111, 3).
	Storable bool
}

// OriginTerms applies RFC 9111 to a response that was asked for at requested and arrived at
// received. The first usable field in targets replaces Cache-Control and Expires (RFC 9213, 2.2).
func OriginTerms(status int, h http.Header, targets []string, requested, received time.Time) Terms {
	var t Terms
	targeted := false
	for _, name := range targets {
		if t.Directives, targeted = ParseTargeted(h[name]); targeted {
			break
		}
	}
	if !targeted {
		t.Directives = ParseDirectives(h["Cache-Control"])
	}

	// Date counts whole seconds, so the clock that it is compared with must too.
	arrival := received.Truncate(time.Second)
	date, ok := ParseDate(h["Date"], received)
	if !ok {
		date = arrival
	}
	t.Age = min(max(arrival.Sub(date), ParseAge(h["Age"])+received.Sub(requested)), maxDelta*time.Second)

	guessable := heuristicStatus(status) || t.Public
	t.HasLifetime = true
	switch {
	case t.SMaxAge.Present:
		t.Lifetime = t.SMaxAge.Value
	case t.MaxAge.Present:
		t.Lifetime = t.MaxAge.Value
	case !targeted && len(h["Expires"]) > 0:
		if expires, ok := ParseDate(h["Expires"], received); ok { // an invalid one is in the past (5.3)
			t.Lifetime = min(max(expires.Sub(date), 0), maxDelta*time.Second)
		}
	default:
		modified, ok := ParseDate(h["Last-Modified"], received)
		if t.HasLifetime = ok && guessable; t.HasLifetime {
			t.Lifetime = min(max(date.Sub(modified), 0)/heuristicShare, maxHeuristic)
		}
	}

	t.Storable = t.HasLifetime || guessable
	if t.MustUnderstand { // 5.2.2.3
		t.NoStore = !understood(status)
	}
	if t.NoCache {
		t.Lifetime = 0
	}
	return t
}

// ForbidsStale reports whether a shared cache must revalidate before any use of the response
// once it is stale (RFC 9111, 4.2.4).
func (d *Directives) ForbidsStale() bool {
	return d.NoCache || d.MustRevalidate || d.ProxyRevalidate || d.SMaxAge.Present
}

// SharesAuthorized reports whether the answer to an authorised request may serve others
// (RFC 9111, 3.5).
func (d *Directives) SharesAuthorized() bool {
	return d.Public || d.MustRevalidate || d.SMaxAge.Present
}

// heuristicStatus reports whether a status is cacheable by default (RFC 9110, 15.1).
func heuristicStatus(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// understood reports whether the cache knows a status, and may store it by the status's own rules.
// RFC 6585 forbids that for its four.
func understood(status int) bool {
	switch status {
	case 428, 429, 431, 511:
		return false
	}
	return http.StatusText(status) != ""
}
