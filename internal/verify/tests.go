package verify

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// testPatience bounds a request's wait for checks. A lock that middleware outside Use holds for the
// request would keep their replays out.
const testPatience = 5 * time.Second

// Of returns the Checker of a *core.Cache, or of an adapter that embeds one, or else nil. Package core
// sets it, so that package cachetest needs no exported method.
var Of func(cache interface{ Done() <-chan struct{} }) *Checker

// tests is the state of a Checker in an application's tests. There every hit is checked, all that
// is stored is checked after each write, and no request goes on before the checks have ended.
type tests struct {
	running  atomic.Int32
	wrote    atomic.Bool
	replays  chan struct{} // lets one run at a time, since a test's fakes may not be safe for more
	replayed atomic.Int64
	compared atomic.Int64
	lost     atomic.Int64 // checks whose replay did not reach the route

	mu        sync.Mutex
	postponed []*check
}

// Testing reports whether a test has begun and not ended.
func (c *Checker) Testing() bool { return c.tests.running.Load() > 0 }

// BeginTest starts a test, and returns the function that ends it. That reports whether the test had
// reads to check and could check none.
func (c *Checker) BeginTest() (end func() (unchecked bool)) {
	t := &c.tests
	c.cfg.OnTest()
	c.enabled.Store(true)
	t.running.Add(1)
	compared, lost := t.compared.Load(), t.lost.Load()
	return func() bool {
		c.Settle()
		t.running.Add(-1)
		return t.compared.Load() == compared && t.lost.Load() > lost
	}
}

// postpone keeps a check until its request has left the middleware between Use and Route, which may
// hold the test's only connection to its database.
func (t *tests) postpone(k *check) bool {
	if t.running.Load() == 0 {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.postponed = append(t.postponed, k)
	return true
}

// Settle runs the checks that are due in a test, and waits for them. Use calls it before and after
// each request that is no replay.
func (c *Checker) Settle() {
	t := &c.tests
	t.mu.Lock()
	due := t.postponed
	t.postponed = nil
	if t.wrote.Swap(false) {
		marks, _ := c.cfg.Store.Marks(c.ctx, nil) // without it, earlier writes stay under suspicion
		for _, r := range c.witnesses.reads() {
			again := *r
			again.At = marks.Now
			due = append(due, &check{Checker: c, Read: &again, reread: true})
		}
	}
	for _, k := range due {
		c.launch(k, math.MaxInt)
	}
	t.mu.Unlock()

	// The wait goes on for as long as replays get through.
	for done := t.replayed.Load(); ; done = t.replayed.Load() {
		ctx, cancel := context.WithTimeout(c.ctx, testPatience)
		ended := c.awaitChecks(ctx)
		cancel()
		if ended || t.replayed.Load() == done {
			return
		}
	}
}
