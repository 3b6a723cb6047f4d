// Package read answers the requests that an annotation caches. Start at read.serve.
package read

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/entries"
	"github.com/routecache/routecache/internal/flight"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/nesting"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
	"github.com/routecache/routecache/internal/verify"
)

// closeGrace is how long Close waits for refreshes that ignore their context.
const closeGrace = 5 * time.Second

// Config is what a Reader works with.
type Config struct {
	Store     store.Conn
	Clock     *validity.Clock
	Finder    *lookup.Finder
	Tracker   *arrival.Tracker
	Resources *tag.Resources
	Entries   *entries.Editor
	Telemetry *telemetry.Telemetry
	Checker   *verify.Checker
	// Background ends when the cache is closed.
	Background context.Context

	MaxWait, RefreshTimeout time.Duration
	MaxRefreshes            int
}

// Reader holds what the reads of one cache share.
type Reader struct {
	Config
	Nesting     *nesting.Tracker
	flights     flight.Registry[Run, *answer]
	uncollapsed *flight.Notes       // the flights that nobody should wait for, for now
	negotiating *flight.Notes       // the routes that choose a type by Accept
	refreshes   *semaphore.Weighted // those within their time
	replays     *semaphore.Weighted // those too that have overrun it
}

// New returns a Reader.
func New(cfg Config) *Reader {
	return &Reader{
		Config: cfg, Nesting: nesting.NewTracker(), uncollapsed: flight.NewNotes(), negotiating: flight.NewNotes(),
		refreshes: semaphore.NewWeighted(int64(cfg.MaxRefreshes)), replays: semaphore.NewWeighted(math.MaxInt32),
	}
}

// Close waits for the refreshes and the checks, once Background has ended.
func (rd *Reader) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	if !rd.Checker.Close(ctx) || rd.replays.Acquire(ctx, math.MaxInt32) != nil {
		return errors.New("routecache: a refresh is still running; its handler ignores its context")
	}
	return nil
}

// WarnOfMissingUse warns of an annotation that a request has reached without passing Use.
func (rd *Reader) WarnOfMissingUse(route string) {
	rd.Telemetry.WarnOnce("use", "Route is used without the cache's own middleware (Gin, Echo or Handler) before it, "+
		"so writes would go unseen and the route is not cached; put it around the whole router, or add it with Use before the routes",
		slog.String("route", route))
}

// Annotation is a policy at its place in the application's chains.
type Annotation struct {
	*Reader
	Policy *policy.Policy
	place  *nesting.Place

	firstRoute atomic.Pointer[telemetry.Route] // most annotations have only one
	selectors  atomic.Pointer[selectors]       // nil if no read may repeat another
	negotiates atomic.Bool                     // on some route
	// tagsAlike is set once a handler has given an ETag that looks like one of the cache's.
	tagsAlike atomic.Bool
	// unguarded is set once middleware has changed who may have a response after it had passed the gate.
	unguarded atomic.Bool
	// uncompressed is set once a response has passed a time-out with no sign of a compressor outside it.
	uncompressed atomic.Bool
}

// NewAnnotation returns an annotation. coversAll says that it stands for Config.CacheAll.
func (rd *Reader) NewAnnotation(p *policy.Policy, coversAll bool) *Annotation {
	rd.Checker.Annotated(p)
	a := &Annotation{Reader: rd, Policy: p, place: rd.Nesting.NewPlace(coversAll)}
	if rd.Finder.Repeats != nil && mayRepeat(p) {
		a.selectors.Store(newSelectors(nil))
	}
	return a
}

func (a *Annotation) counts(route string) *telemetry.Route {
	first := a.firstRoute.Load()
	if first != nil && first.Name == route {
		return first
	}
	counts := a.Telemetry.Route(route)
	if first == nil {
		a.firstRoute.Store(counts)
	}
	return counts
}

// Running is a run of a handler in progress.
type Running struct {
	Run
	ID      uint64
	Started time.Time
	Waiters int
}

// Running lists the runs in progress.
func (rd *Reader) Running() (runs []Running) {
	for f, waiters := range rd.flights.Snapshot() {
		runs = append(runs, Running{f.Details, f.ID, f.Started, waiters})
	}
	return runs
}

// Fills returns the tags of each key that is being filled.
func (rd *Reader) Fills() map[string][]string {
	fills := map[string][]string{}
	for f := range rd.flights.Snapshot() {
		fills[f.Details.key] = append(fills[f.Details.key], f.Details.tags...)
	}
	return fills
}

// Cancel cancels the runs that picks accepts, and counts them.
func (rd *Reader) Cancel(picks func(id uint64) bool) (count int) {
	for f := range rd.flights.Snapshot() {
		if picks(f.ID) && f.Cancel(&answer{next: giveUp}) {
			count++
		}
	}
	return count
}
