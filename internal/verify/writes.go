package verify

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

const (
	maxWriteRoutes = 1024
	// longestWrite is the age at which a request is taken for a stream, and no longer waited for.
	longestWrite = 10 * time.Minute
)

// Write is a write in progress: its commit may have come, and its invalidation not yet. The nil Write
// is one that nobody needs to know of.
type Write struct {
	checker *Checker
	began   time.Time
	ended   chan struct{}
	signal  *time.Timer // of the beacon; guarded by writeLog.mu
}

// writeRoute is what the log keeps of the writes to one route.
type writeRoute struct {
	name      string   // as "PATCH /authors/:id"
	resources []string // that its latest write invalidated by their own name, sorted
	last      uint64   // the clock after that write
	count     int64
}

// writeLog knows the writes in progress, and the latest of each route. It keeps no path.
type writeLog struct {
	mu      sync.Mutex
	running map[*Write]struct{}
	routes  map[string]writeRoute
}

// BeginWrite is told of a write before its handler runs, and returns the context for that. The caller
// must call End.
func (c *Checker) BeginWrite(ctx context.Context) (context.Context, *Write) {
	if !c.shared && !c.enabled.Load() {
		return ctx, nil
	}
	w, l := &Write{checker: c, began: time.Now(), ended: make(chan struct{})}, &c.writes
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.running == nil {
		l.running = map[*Write]struct{}{}
	}
	l.running[w] = struct{}{}
	if c.shared { // another instance may be checking, even if this one is not
		w.signal = time.AfterFunc(signalPause, w.signalAgain)
	}
	return context.WithValue(ctx, writeKey{}, w), w
}

func (w *Write) signalAgain() {
	c, age := w.checker, time.Since(w.began)
	c.writes.mu.Lock()
	_, running := c.writes.running[w]
	if running = running && age < longestWrite && c.ctx.Err() == nil; running {
		w.signal.Reset(signalPause)
	}
	c.writes.mu.Unlock()
	if running {
		c.beacon.signal(c.ctx, age)
	}
}

// Wrote logs that a write has invalidated. names are what it was given or matched, before
// the related resources were added, and seq is the clock afterwards.
func (c *Checker) Wrote(method, route string, seq uint64, names ...[]string) {
	if !c.enabled.Load() {
		return
	}
	l, resources := &c.writes, c.resourcesAmong(slices.Concat(names...))
	slices.Sort(resources)
	if route == "" {
		route = "(no route)"
	}
	// ServeMux's patterns may begin with the method.
	name := method + " " + strings.TrimPrefix(route, method+" ")

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.routes == nil {
		l.routes = map[string]writeRoute{}
	}
	if old, ok := l.routes[name]; ok || len(l.routes) < maxWriteRoutes {
		l.routes[name] = writeRoute{name, slices.Compact(resources), max(seq, old.last), old.count + 1}
	}
}

// End says that the write will invalidate nothing more.
func (w *Write) End() {
	if w == nil {
		return
	}
	l := &w.checker.writes
	l.mu.Lock()
	defer l.mu.Unlock()
	if w.signal != nil {
		w.signal.Stop()
	}
	delete(l.running, w)
	close(w.ended)
	w.checker.tests.wrote.Store(true)
}

type writeKey struct{}

// ownWrite is in the context of a check's own invalidation.
var ownWrite = new(Write)

// Marked is told of each invalidation. One that belongs to no write may follow a commit of any time, so
// it can excuse the suspects that it reaches.
func (c *Checker) Marked(ctx context.Context, tags []string) {
	if !c.enabled.Load() {
		return
	}
	if w, _ := ctx.Value(writeKey{}).(*Write); w != nil && !w.over() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range c.suspects {
		if slices.ContainsFunc(tags, func(tag string) bool {
			return tag == store.Everything || tag == k.Record.Key || slices.Contains(k.Record.Tags, tag)
		}) {
			k.called.Store(true)
		}
	}
}

func (w *Write) over() bool {
	select {
	case <-w.ended:
		return true
	default:
		return false
	}
}

func (l *writeLog) inProgress() []*Write {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(l.running)), func(w *Write) bool { return time.Since(w.began) >= longestWrite })
}

// since returns the routes that have had a write since the clock read seq.
func (l *writeLog) since(seq uint64) []writeRoute {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(l.routes)), func(r writeRoute) bool { return r.last <= seq })
}

// awaitWrites reports whether the writes ended before ctx did.
func awaitWrites(ctx context.Context, writes []*Write) bool {
	for _, w := range writes {
		if w.over() {
			continue
		}
		patience, cancel := context.WithDeadline(ctx, w.began.Add(longestWrite))
		ended := await(patience, w.ended)
		cancel()
		if !ended {
			return false
		}
	}
	return true
}
