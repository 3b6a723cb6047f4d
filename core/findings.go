package core

import (
	"time"

	"github.com/routecache/routecache/internal/verify"
)

// FindingKind is a kind of mistake in an application's use of the cache.
type FindingKind string

// The kinds of finding. Only Unshared is found without [Shadow] or [Verify].
const (
	// WrongCaller is a response that depends on a caller, header or parameter that its key leaves
	// out. That includes a 200 for a caller whom the handler would refuse.
	WrongCaller FindingKind = "wrong-caller"
	// Outdated is an entry that outlived its data.
	Outdated FindingKind = "outdated"
	// Unshared is a route that seldom hits: a cookie splits its entries, or PerUser finds no identity.
	Unshared FindingKind = "unshared"
	// Volatile is a field that differs on every run of the handler. Comparisons leave it out.
	Volatile FindingKind = "volatile"
)

// Finding is one kind of mistake on one route. It holds names and templates, never values.
type Finding struct {
	Kind FindingKind
	// Route is the route's template, as in [Stats].
	Route string
	// Writes are those that probably made an entry Outdated, the most probable first, as in
	// "PATCH /authors/:id". It is empty if this instance saw none.
	Writes []string
	// Fields are where responses differed: JSON paths such as "posts[].author.name", with "*" for a
	// key that may be data, or else "(status)", "(header Location)" or "(body)".
	Fields []string
	// Advice says how to mend the mistake. Its lines of code begin with a tab.
	Advice string
	// Count is how often the mistake was found, and Last when.
	Count int64
	Last  time.Time
}

// Findings returns the mistakes that this instance has found, the gravest first and at most 256.
// Confirming one takes over a second. Each is logged once, when it is first seen; later sightings
// narrow down its Writes and Advice, so prefer these to the log's.
func (c *Cache) Findings() []Finding {
	var findings []Finding
	for _, f := range c.checker.Findings() {
		findings = append(findings, Finding{FindingKind(f.Kind), f.Route, f.Writes, f.Fields, f.Advice, f.Count, f.Last})
	}
	return findings
}

func checkedResources(resources map[string]Resource) map[string]verify.Resource {
	checked := make(map[string]verify.Resource, len(resources))
	for name, r := range resources {
		checked[name] = verify.Resource(r)
	}
	return checked
}

// An adapter's Cache has this method too, since it embeds a *Cache.
func (c *Cache) ownChecker() *verify.Checker { return c.checker }

func init() {
	verify.Of = func(cache interface{ Done() <-chan struct{} }) *verify.Checker {
		if c, ok := cache.(interface{ ownChecker() *verify.Checker }); ok {
			return c.ownChecker()
		}
		return nil
	}
}
