package policy

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// longestAdvertised is what Cache-Control says in place of Forever.
const longestAdvertised = 365 * 24 * time.Hour

// AskEachTime is the Cache-Control under which a client revalidates before each use.
var AskEachTime = response.Control{Public: "no-cache", Private: "private, no-cache"}

// Terms are what the cache tells browsers and proxies of one response. They must keep apart what
// the cache keeps apart, and Vary is their only means.
type Terms struct {
	Control response.Control // zero for a response that is not stored
	Private bool
	Silent  bool // the route leaves all lifetimes to its origin

	// These go into Vary with a lifetime.
	Credentials *key.Scanner // nil where callers are not kept apart
	Carried     key.Carried
	Origin      bool // it allows one origin; some middleware replaces the Vary that says so
	Fragment    bool // the request asked for a part of a page
}

// SetTerms makes the zero t the terms of a response with this Cache-Control.
func (p *Policy) SetTerms(t *Terms, r *Request, control response.Control) {
	t.Control, t.Private, t.Silent, t.Fragment = control, r.Private, p.Origin, r.Traits&key.Fragment != 0
	if !p.Shared {
		t.Credentials, t.Carried = p.Scanner, r.Carried
	}
	// No header that the cache knows of chose these.
	if control.Public != "" && (p.KeyFunc != nil || !p.Shared && r.Traits&key.Certified != 0 ||
		p.Identity != nil && r.Traits&key.Credentialed == 0) {
		t.Control, t.Private = AskEachTime, true
	}
}

// CacheControl returns the header's value, or "". A response that sets a cookie is private, and one
// with Expires has a lifetime of its own.
func (t *Terms) CacheControl(setsCookie, expires bool) (value string, lifetime bool) {
	lifetime = t.Control.Public != AskEachTime.Public
	switch {
	case (t.Control.Public == "" || expires) && t.Private:
		return "private", false
	case t.Control.Public == "" || expires:
		return "", false
	case t.Private || setsCookie:
		return t.Control.Private, lifetime
	}
	return t.Control.Public, lifetime
}

// Vary returns what may have chosen the response besides what the application's Vary names, or "".
func (t *Terms) Vary(lines []string) string {
	if t.Control.Public == "" {
		return ""
	}
	var names []string
	if t.Credentials != nil {
		names = slices.Concat(t.Credentials.Usual(), t.Carried.Names())
	}
	// A request without Accept or a fragment's headers has chosen by their absence.
	if names = append(names, "Accept"); t.Origin {
		names = append(names, "Origin")
	}
	if names = append(names, key.FragmentHeaders...); t.Fragment {
		names = append(names, key.FragmentDetails...)
	}
	var added []string
	for _, name := range names {
		if !httprule.HasMember(lines, name) && !slices.Contains(added, name) {
			added = append(added, name)
		}
	}
	return strings.Join(added, ", ")
}

// ControlFor returns the Cache-Control of a response with this lifetime.
func (p *Policy) ControlFor(life response.Lifetime) response.Control {
	if life == p.Life {
		return p.control
	}
	return p.buildControl(life)
}

// ControlOf returns the Cache-Control of a stored response, given its lifetime from LifeOf.
func (p *Policy) ControlOf(stored *response.Content, life response.Lifetime) response.Control {
	if life == stored.Life && !p.Revalidate {
		return stored.Control
	}
	return p.ControlFor(life)
}

func (p *Policy) buildControl(life response.Lifetime) response.Control {
	if p.Origin {
		return response.Control{}
	}
	if p.Revalidate {
		return AskEachTime
	}
	seconds := func(d time.Duration) string {
		return strconv.FormatInt(int64(min(d, longestAdvertised)/time.Second), 10)
	}
	text := "max-age=" + seconds(life.TTL)
	if life.StaleWhileRevalidate > 0 {
		text += ", stale-while-revalidate=" + seconds(life.StaleWhileRevalidate)
	}
	if life.StaleIfError > 0 {
		text += ", stale-if-error=" + seconds(life.StaleIfError)
	}
	return response.Control{Public: text, Private: "private, " + text}
}
