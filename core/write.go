package core

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"sync"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/seam"
)

// write is a request with an unsafe method. If it succeeds, it invalidates twice: before its header
// leaves, since the client may read again at once, and when its chain returns, since a transaction
// may commit in between.
type write struct {
	cache  *Cache
	ctx    context.Context // outlives the client
	header http.Header     // of the response

	// A time-out middleware inside runs the handler on a goroutine of its own.
	mu       sync.Mutex
	request  *http.Request
	route    *routeStats
	base     baseline
	paths    []string // the request's paths and their resources
	declared declared
	called   []string // what the handler gave to Invalidate
	kept     []kept
	status   int // zero until the header is written
	returned bool
}

// kept is what a write's handler gave to Set. It has a baseline of its own, so that the handler's
// later calls of Invalidate count against it and the earlier ones do not.
type kept struct {
	record *store.Record
	base   *baseline
}

// declared is what the innermost annotation says of a write.
type declared struct {
	isRead    bool
	names     []string
	lacking   string // a template that the route cannot fill
	onFailure bool
	drops     []Selector
}

// watchWrite runs a write's chain, beginning with first if that is not nil.
func (c *Cache) watchWrite(x seam.Exchange, first *annotation) (answered bool) {
	r := x.Request()
	s, outer := new(scope), c.scopeOf(r)
	if outer != nil && outer.write != nil && outer.fill != nil && first == nil {
		proceed(x, nil, r) // it is being read, and the handler must stay in that fill's scope
		return false
	}
	s.enter(r.Context(), c, r, outer)
	// The middleware can run twice: under a mounted router, or after Gin's HandleContext, which
	// discards the first observer.
	nested := s.write != nil
	if !nested {
		s.write = c.newWrite(x)
	}
	w := s.write
	w.arrive(x)
	observer, inner := capture.NewObserver(x.Writer(), w.beforeHeader), r.WithContext(s)

	var result seam.Result // stays zero after a panic
	if !nested {
		defer func() { w.finish(s, result) }()
	}
	if first != nil && first.policy.reads(r.Method) && !c.closed.Load() {
		w.annotate(first.policy, x, true)
		var ran seam.Result
		v := newVisit(first, observed{x, observer, &ran}, inner, s)
		v.serve()
		result = ran
		result.Status = cmp.Or(result.Status, http.StatusOK)
		return v.release()
	}
	if first != nil {
		w.annotate(first.policy, x, first.policy.reads(r.Method))
	}
	if result = proceed(x, observer, inner); result.Status == 0 {
		result.Status = http.StatusOK
	}
	return false
}

// observed is an exchange whose response passes an observer, for a request that CacheAll takes for
// a read but an annotation further in may yet declare a write.
type observed struct {
	seam.Exchange
	observer *capture.Observer
	result   *seam.Result // of the chain, if it ran
}

func (o observed) Writer() http.ResponseWriter { return o.observer }

func (o observed) Next(w seam.Writer, r *http.Request) seam.Result {
	if w == nil {
		w = o.observer
	}
	*o.result = o.Exchange.Next(w, r)
	return *o.result
}

func (c *Cache) newWrite(x seam.Exchange) *write {
	w := &write{cache: c, ctx: context.WithoutCancel(x.Request().Context()), header: x.Writer().Header()}
	// Set needs a reading from before the handler's work. Without one it stores nothing.
	if marks, err := c.store.Marks(x.Request().Context(), nil); err == nil {
		w.base.since = marks.Now
	}
	return w
}

// arrive notes where the request stands, at each of the cache's middleware.
func (w *write) arrive(x seam.Exchange) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.request, w.route = x.Request(), w.cache.stats.route(x.Route())
	w.paths = w.cache.appendPathTags(w.paths, w.request)
}

func (w *write) annotate(p *policy, x seam.Exchange, isRead bool) {
	d := declared{isRead: isRead}
	if !isRead {
		var lacking string
		d.onFailure = len(p.onFailure) > 0
		d.drops, lacking = p.failureSelectors(x)
		if d.names, d.lacking = appendFilled(nil, p.invalidates, x); d.lacking == "" {
			d.lacking = lacking
		}
	}
	w.arrive(x)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.declared = d
}

func (w *write) isRead() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.declared.isRead
}

func (w *write) beforeHeader(status int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.status == 0 {
		w.status = status
		w.settle(status)
	}
}

// finish runs when the chain has returned, or with a zero result when it has panicked.
func (w *write) finish(s *scope, result seam.Result) {
	w.mu.Lock()
	w.returned = true
	if w.route.name == "" {
		w.route = w.cache.stats.route(result.Route)
	}
	status := w.status
	if status == 0 {
		status = result.Status
	}
	failed := result.Status == 0 || isFailure(status, result.Err)
	if failed { // perhaps at the commit, after a 200 has left
		w.dropKept()
	}
	w.settle(status)
	d := w.declared
	w.mu.Unlock()

	if failed {
		w.cache.dropAfterFailure(context.WithoutCancel(s), d.drops)
	}
}

// settle invalidates what a response with this status calls for. A status of zero stands for
// a panic, after which nobody knows what was written.
func (w *write) settle(status int) {
	c, d := w.cache, &w.declared
	succeeded := status < http.StatusBadRequest
	var names []string
	if !d.isRead && (succeeded || d.onFailure && status >= http.StatusInternalServerError) {
		names = w.names()
	}
	if w.returned && len(w.called) > 0 {
		names = distinct(append(names, w.called...))
	}
	if !succeeded {
		w.dropKept()
	}
	if len(names) == 0 {
		return
	}

	marks, err := c.mark(w.ctx, names)
	w.base.excuse(names, marks)
	if err != nil {
		c.storeFailed(w.ctx, w.route, err)
		if w.returned {
			c.log.LogAttrs(w.ctx, slog.LevelWarn, "routecache: a write could not invalidate",
				slog.String("route", w.route.name), slog.Any("error", err))
		}
	}
	for _, k := range w.kept {
		k.base.excuse(names, marks)
		if _, _, err := k.base.put(w.ctx, c, k.record); err != nil {
			c.storeFailed(w.ctx, w.route, err)
		}
	}
	if w.returned {
		c.announce(w.ctx, w.route, names, "write")
	}
}

// dropKept drops what the handler stored, which may have been rolled back.
func (w *write) dropKept() {
	for _, k := range w.kept {
		_ = w.cache.dropRecord(w.ctx, k.record, "failure") // counted there
	}
	w.kept = nil
}

// names returns all that the write invalidates.
func (w *write) names() []string {
	c, r := w.cache, w.request
	if w.declared.lacking != "" {
		c.warnOfTemplate(w.route.name, w.declared.lacking, "each write to the route clears the whole cache")
		return []string{store.Everything}
	}
	// The URL may have been rewritten in place since arrive.
	names := slices.Concat(c.appendPathTags(w.paths, r), w.declared.names, httprule.Groups(w.header["Cache-Group-Invalidation"]))
	for _, field := range [...]string{"Location", "Content-Location"} { // RFC 9111, 4.4
		if location := httprule.First(w.header, field); location != "" {
			base := url.URL{Path: key.SentPath(r)}
			if u, err := base.Parse(location); err == nil && (u.Host == "" || key.SameHost(r, u)) {
				names = append(names, "/"+u.Path)
			}
		}
	}
	return c.withRelated(names)
}

// repeatLater notes an invalidation by the write's own handler.
func (w *write) repeatLater(names []string, marks store.Marks) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.returned {
		w.base.excuse(names, marks)
		w.called = append(w.called, names...)
	}
}

// keep stores a record for the handler, and again after each of the write's own invalidations.
// It returns false if the write is over.
func (w *write) keep(r *store.Record) (_ store.Outcome, ok bool, _ error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.returned {
		return store.Outdated, false, nil
	}
	_, outcome, err := w.base.supersede(w.ctx, w.cache, r)
	w.kept = slices.DeleteFunc(w.kept, func(old kept) bool { return old.record.Key == r.Key })
	w.kept = append(w.kept, kept{r, &baseline{w.base.since, maps.Clone(w.base.own)}})
	return outcome, true, err
}
