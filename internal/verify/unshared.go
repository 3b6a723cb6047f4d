package verify

import (
	"hash/maphash"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/routecache/routecache/internal/key"
)

const (
	// splitsToReport is how often a cookie must have split an entry to be named.
	splitsToReport = 8
	// A PerUser is reported after this many requests without any identity, or a fifth as many that had
	// credentials.
	namelessToReport = 50

	sampleSlots = 256
	maxCookies  = 32 // in a sample, and counted for a route
)

// Miss is a miss that stored a response for one set of credentials.
type Miss struct {
	URL    string
	Header http.Header
	Body   []byte
}

// sample is a Miss in hashes. Two of one URL show which cookies told them apart, and to what end.
type sample struct {
	url, body   uint64
	credentials uint64 // other than cookies
	cookies     []sampledCookie
}

type sampledCookie struct{ name, pair uint64 }

// splits looks for routes whose callers could share entries and do not. It sees no hit, and passes
// over a miss rather than make it wait.
type splits struct {
	mu      sync.Mutex
	samples *[sampleSlots]sample
	routes  map[string]*splitRoute
}

type splitRoute struct {
	// cookies counts the misses that a cookie caused for nothing. It is negative for one that has
	// come with another response.
	cookies map[string]int

	nameless   int // weighted requests for which PerUser found no identity
	identified bool
}

var seed = maphash.MakeSeed()

// route returns nil if there are too many. The caller holds the lock.
func (s *splits) route(name string) *splitRoute {
	const maxRoutes = 1024
	if s.routes == nil {
		s.routes, s.samples = map[string]*splitRoute{}, new([sampleSlots]sample)
	}
	if s.routes[name] == nil && len(s.routes) < maxRoutes {
		s.routes[name] = &splitRoute{cookies: map[string]int{}}
	}
	return s.routes[name]
}

// MissedWithCookies is told of a miss whose key has cookies.
func (c *Checker) MissedWithCookies(route Route, m Miss) {
	var names []string
	now := sample{url: maphash.String(seed, m.URL), body: maphash.Bytes(seed, m.Body)}
	for name, pair := range key.Cookies(m.Header["Cookie"]) {
		if len(names) == maxCookies {
			return
		}
		if name == "" || route.Cookies.Keeps(name) {
			names = append(names, name)
			now.cookies = append(now.cookies, sampledCookie{maphash.String(seed, name), maphash.String(seed, pair)})
		}
	}
	for name, lines := range m.Header {
		if name != "Cookie" && route.Scanner.IsCredential(name) {
			now.credentials += maphash.String(seed, strings.Join(lines, ","))
		}
	}
	due, needed := c.splits.count(route.Name, now, names)
	if len(needed) > 0 {
		c.findings.withdraw(route.Name, Unshared, func(s sighting) bool { return slices.Contains(needed, s.cookie) })
	}
	for _, name := range due {
		c.findings.add(route, Unshared, sighting{cookie: name})
	}
}

// count compares a sample with the last of its URL. It returns the cookies that are due a report, and
// those that have turned out to change the response.
func (s *splits) count(route string, now sample, names []string) (due, needed []string) {
	if !s.mu.TryLock() {
		return nil, nil
	}
	defer s.mu.Unlock()
	r := s.route(route)
	slot := &s.samples[now.url%sampleSlots]
	last := *slot
	if *slot = now; r == nil || last.url != now.url || last.credentials != now.credentials {
		return nil, nil
	}
	var changed []string
	for i, c := range now.cookies {
		if !slices.Contains(last.cookies, c) {
			changed = append(changed, names[i])
		}
	}
	// While any other cookie differs, ignoring those of analytics would not help. Where one has gone,
	// its name is not known.
	gone := slices.ContainsFunc(last.cookies, func(old sampledCookie) bool {
		return !slices.ContainsFunc(now.cookies, func(c sampledCookie) bool { return c.name == old.name })
	})
	if others := slices.DeleteFunc(slices.Clone(changed), isAnalytics); len(others) > 0 {
		changed = others
	} else if gone && last.body != now.body {
		return nil, nil
	}

	for _, name := range changed {
		n, counted := r.cookies[name]
		switch {
		case n < 0, name == "", len(name) > maxNameBytes, !counted && len(r.cookies) >= maxCookies:
			continue
		case last.body != now.body && !isAnalytics(name):
			n, needed = -1, append(needed, name)
		default:
			n++
		}
		name = strings.Clone(name)
		if r.cookies[name] = n; n > 0 && n%splitsToReport == 0 {
			due = append(due, name)
		}
	}
	return due, needed
}

// NoIdentity is told of a request for which PerUser found no identity.
func (c *Checker) NoIdentity(route Route, credentialed bool) {
	s, due := &c.splits, false
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	if r := s.route(route.Name); r != nil && !r.identified {
		before := r.nameless
		if r.nameless++; credentialed {
			r.nameless += 4
		}
		due = r.nameless/namelessToReport > before/namelessToReport
	}
	if due {
		c.findings.add(route, Unshared, sighting{})
	}
}

// Identified is told when PerUser has found an identity on a route, at least the first time.
func (c *Checker) Identified(route string) {
	s := &c.splits
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.route(route); r != nil && !r.identified {
		r.identified = true
		c.findings.withdraw(route, Unshared, func(sighting) bool { return true })
	}
}
