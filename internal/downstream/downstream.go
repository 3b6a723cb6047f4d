// Package downstream tells browsers and proxies what they may do with a response. It does so as the
// header leaves, so that the application's own middleware has the last word on Cache-Control, and
// cannot replace the Vary that goes with the cache's.
package downstream

import (
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/policy"
)

// Label adds Cache-Control and Vary to one response. It is a capture.Listener.
type Label struct {
	policy.Terms
	// Status is that of the response which the terms are for. Middleware may send another in its place.
	Status int
	// Done is set once the header has left.
	Done bool
}

// Leaving implements capture.Listener.
func (l *Label) Leaving(g *capture.Gate, status int) {
	l.Apply(g.Header(), status)
	l.Done = true
}

// Apply adds the headers, unless the application has set a Cache-Control.
func (l *Label) Apply(h http.Header, status int) {
	if len(h["Cache-Control"]) > 0 {
		return
	}
	if status != l.Status && status != http.StatusNotModified && status != http.StatusPartialContent {
		l.Terms = policy.Terms{Private: l.Private}
	}
	control, lifetime := l.CacheControl(len(h["Set-Cookie"]) > 0, len(h["Expires"]) > 0)
	if control == "" {
		if !l.Silent {
			EndLifetime(h, status)
		}
		return
	}
	terms, own := &policy.Terms{}, []string(nil)
	if lifetime {
		terms, own = &l.Terms, h["Vary"]
		allowed := h["Access-Control-Allow-Origin"]
		terms.Origin = len(allowed) > 0 && allowed[0] != "*"
	}
	lent := &linesFor(terms, control, own).lent
	if h["Cache-Control"] = lent[:1:1]; lent[1] != "" {
		h["Vary"] = lent[1:]
	}
}

// EndLifetime is for a response that gets no lifetime on a route whose others do. A 304 would otherwise
// renew the max-age of a copy, and replace the Vary that went with it by the application's.
func EndLifetime(h http.Header, status int) {
	if status == http.StatusNotModified && len(h["Cache-Control"])+len(h["Expires"]) == 0 {
		h.Set("Cache-Control", policy.AskEachTime.Public)
	}
}

// lines are Cache-Control and Vary, for some terms and the application's own Vary. They are lent to the
// header map of every such response. Middleware could assign to an element, so each use compares them
// with the originals.
type lines struct {
	terms          policy.Terms
	own            []string
	original, lent [2]string
}

// recent holds the lines last used, so that a hit allocates none. All caches share the table, which
// only memoises.
var recent [512]atomic.Pointer[lines]

func linesFor(t *policy.Terms, control string, own []string) *lines {
	hash := uint32(t.Carried)
	if t.Fragment {
		hash ^= 1 << 26
	}
	if t.Origin {
		hash ^= 1 << 28
	}
	if t.Credentials != nil {
		hash ^= 1 << 27
	}
	for _, line := range own {
		hash = hash*31 + uint32(len(line))
	}
	slot := &recent[(hash+uint32(xxh3.HashString(control)))*0x9E3779B1>>23]
	l := slot.Load()
	if l == nil || l.terms != *t || l.original[0] != control || !slices.Equal(l.own, own) || l.lent != l.original {
		original := [2]string{control, httprule.JoinVary(own, t.Vary(own))}
		l = &lines{*t, slices.Clone(own), original, original}
		slot.Store(l)
	}
	return l
}
