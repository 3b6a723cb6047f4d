package write

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/telemetry"
)

// maxRepeats bounds the names that wait to be invalidated again. Any more make a repeat drop everything.
const maxRepeats = 50_000

// repeats are the invalidations that InvalidateAgain has pending. The writes to one name share a timer,
// which fires when the first of them is due, and once more when the last is.
type repeats struct {
	mu      sync.Mutex
	last    map[repeated]time.Time
	timers  map[*batch]*time.Timer
	closed  bool
	running sync.WaitGroup
}

type repeated struct {
	name  string
	after time.Duration
}

// batch is what one timer invalidates.
type batch struct {
	names []string
	after time.Duration
	route *telemetry.Route
}

// repeat invalidates names again after a while. It does nothing if that is zero.
func (wt *Watcher) repeat(names []string, after time.Duration, route *telemetry.Route) {
	if after == 0 {
		return
	}
	r, b := &wt.repeats, &batch{after: after, route: route}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	if r.last == nil {
		r.last, r.timers = map[repeated]time.Time{}, map[*batch]*time.Timer{}
	}
	if len(r.last)+len(names) > maxRepeats {
		wt.Telemetry.WarnOnce("again", "InvalidateAgain has too many names pending, so its repeats clear the whole cache")
		names = []string{store.Everything}
	}
	due := time.Now().Add(after)
	for _, name := range names {
		if _, pending := r.last[repeated{name, after}]; !pending {
			b.names = append(b.names, name)
		}
		r.last[repeated{name, after}] = due
	}
	wt.schedule(b, due)
}

// Repeating reports whether a pending repeat will invalidate one of these tags.
func (wt *Watcher) Repeating(tags []string) bool {
	r := &wt.repeats
	r.mu.Lock()
	defer r.mu.Unlock()
	for pending := range r.last {
		if pending.name == store.Everything || slices.Contains(tags, pending.name) {
			return true
		}
	}
	return false
}

// schedule is called with the lock held.
func (wt *Watcher) schedule(b *batch, due time.Time) {
	if r := &wt.repeats; len(b.names) > 0 {
		r.running.Add(1)
		r.timers[b] = time.AfterFunc(time.Until(due), func() { wt.fire(b) })
	}
}

func (wt *Watcher) fire(b *batch) {
	r, later := &wt.repeats, map[time.Time][]string{}
	defer r.running.Done()
	r.mu.Lock()
	delete(r.timers, b)
	for _, name := range b.names {
		if due := r.last[repeated{name, b.after}]; time.Now().Before(due) && !r.closed {
			later[due] = append(later[due], name)
		} else {
			delete(r.last, repeated{name, b.after})
		}
	}
	for due, names := range later {
		wt.schedule(&batch{names, b.after, b.route}, due)
	}
	r.mu.Unlock()
	wt.invalidateAgain(b.names, b.route)
}

func (wt *Watcher) invalidateAgain(names []string, route *telemetry.Route) {
	ctx := context.Background()
	wt.mark(ctx, route, names)
	wt.Telemetry.Invalidated(ctx, route, names, "again")
}

// Close runs the pending repeats now.
func (wt *Watcher) Close() {
	r := &wt.repeats
	byRoute := map[*telemetry.Route][]string{}
	r.mu.Lock()
	r.closed = true
	for b, timer := range r.timers {
		if timer.Stop() {
			byRoute[b.route] = append(byRoute[b.route], b.names...)
			r.running.Done()
		}
	}
	r.mu.Unlock()
	for route, names := range byRoute {
		for chunk := range slices.Chunk(names, 1000) {
			wt.invalidateAgain(chunk, route)
		}
	}
	r.running.Wait()
}
