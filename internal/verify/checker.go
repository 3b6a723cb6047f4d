// Package verify finds mistakes in a cache's set-up by comparing what it stored with what the
// handler says, and names the line that mends each.
//
// The engine tells a [Checker] of hits, fills and writes. It knows nothing of routers or keys: a
// request is something that can be sent again, and a store something that has marks.
package verify

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
)

// The budget. It is the checks' own, so they never take a refresh's place.
const (
	maxReplays = 4  // at once
	maxChecks  = 64 // running or waiting; further hits go unchecked
)

// Config is what a Checker needs of its cache.
type Config struct {
	Store     store.Conn
	Clock     *validity.Clock
	Telemetry *telemetry.Telemetry
	Resources map[string]Resource
	// Repeating reports whether InvalidateAgain has one of these tags pending.
	Repeating func(tags []string) bool
	// OnTest is told when a test begins, from which time each request has to call Settle.
	OnTest func()
}

// Resource is a resource of the configuration.
type Resource struct {
	Paths, Related []string
	MaxEntries     int
}

// Route is a route's template with its options.
type Route struct {
	Name string
	*policy.Policy
}

// Request is a read that can be sent again.
type Request struct {
	Method string // as the client sent it
	Header http.Header
	Query  string
	// BodySize is what Send holds besides.
	BodySize int
	// Send passes the request, with this header and query, through the application and past the cache.
	// It returns nil unless it reached the same route, would have got the stored response there, and
	// brought a whole answer.
	Send func(ctx context.Context, stored *response.Response, header http.Header, query string) *Answer
}

// Read is a request together with the entry that it was given, would have been given, or made.
type Read struct {
	Route   Route
	Request *Request
	Record  *store.Record
	// At is the store's clock when the request looked the entry up.
	At store.Stamp
}

// Checker checks one cache.
type Checker struct {
	cfg    Config
	shared bool            // other instances write to the store
	ctx    context.Context // ends at Close
	end    context.CancelFunc

	enabled       atomic.Bool
	longestRepeat atomic.Int64 // of any route's InvalidateAgain
	writes        writeLog
	beacon        beacon
	witnesses     witnesses
	lessons       lessons
	findings      findings
	splits        splits
	tests         tests

	replays chan struct{} // a semaphore

	mu       sync.Mutex
	checks   int
	idle     chan struct{} // closed when checks falls to zero
	suspects map[suspectKey]*check
}

// New returns a Checker that does nothing but look for unshared entries, until a route asks for more.
func New(cfg Config) *Checker {
	c := &Checker{cfg: cfg, replays: make(chan struct{}, maxReplays), suspects: map[suspectKey]*check{}}
	c.ctx, c.end = context.WithCancel(context.Background())
	c.beacon.store, c.tests.replays = cfg.Store, make(chan struct{}, 1)
	c.findings.resources, c.findings.log = cfg.Resources, cfg.Telemetry.Log
	_, c.shared = cfg.Store.(store.Fleet)
	return c
}

// Annotated is told of each annotation's options, at start-up.
func (c *Checker) Annotated(p *policy.Policy) {
	if p.Shadow || p.Verify > 0 {
		c.enabled.Store(true)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.longestRepeat.Store(max(c.longestRepeat.Load(), int64(p.InvalidateAgain)))
}

// Findings returns what has been found, the gravest first.
func (c *Checker) Findings() []Finding { return c.findings.list() }

// Filled is told of an entry that a verified or shadowed route has stored.
func (c *Checker) Filled(r *Read) { c.witnesses.note(r, c.Testing()) }

// HasRoom reports whether a hit would be checked now, so that its request is worth copying.
func (c *Checker) HasRoom() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.checks < maxChecks || c.Testing()
}

// Verify checks a hit in the background, if the budget allows.
func (c *Checker) Verify(r *Read) { c.start(&check{Checker: c, Read: r}) }

// Shadow checks a would-be hit against what the handler answered in its place. The entry stays even
// if it is wrong, as it would have, so that each wrong hit is counted. Without an answer it replays.
func (c *Checker) Shadow(r *Read, fresh *Answer) {
	k := &check{Checker: c, Read: r, fresh: fresh}
	// Equal bodies are quick to compare, and need no place in the budget.
	if fresh != nil && bytes.Equal(fresh.Body, r.Record.Response.Body) && len(compare(answerOf(r.Record), fresh)) == 0 {
		k.differs()
		return
	}
	c.start(k)
}

// Lost is told of a hit whose request could not be sent again.
func (c *Checker) Lost(route string) {
	c.tests.lost.Add(1)
	c.cfg.Telemetry.WarnOnce("lost "+route, "a hit could not be checked: a copy of its request did not reach the route, or got no whole response",
		slog.String("route", route))
}

func (c *Checker) start(k *check) {
	if !c.tests.postpone(k) {
		c.launch(k, maxChecks)
	}
}

func (c *Checker) launch(k *check, limit int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.checks >= limit || c.ctx.Err() != nil {
		return
	}
	if c.checks++; c.checks == 1 {
		c.idle = make(chan struct{})
	}
	go func() {
		defer c.ended() // also if a handler calls runtime.Goexit, as a test's mock may
		k.run()
	}()
}

func (c *Checker) ended() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.checks--; c.checks == 0 {
		close(c.idle)
	}
}

// awaitChecks reports whether all checks ended before ctx did.
func (c *Checker) awaitChecks(ctx context.Context) bool {
	c.mu.Lock()
	idle, checks := c.idle, c.checks
	c.mu.Unlock()
	return checks == 0 || await(ctx, idle)
}

// Close cancels the checks, and reports whether they ended before ctx did.
func (c *Checker) Close(ctx context.Context) bool {
	c.end()
	defer c.witnesses.clear()
	return c.awaitChecks(ctx)
}

func await(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}
