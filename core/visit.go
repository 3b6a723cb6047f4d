package core

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
)

// visit is one read at one annotation. Visits are pooled, so nothing may keep one past serve.
type visit struct {
	visitState
	keys key.Builder
}

type visitState struct {
	*annotation
	x     seam.Exchange
	r     *http.Request
	ctx   context.Context
	outer *scope
	depth int
	route *routeStats

	identity
	client *httprule.Directives // what the client asks, where that counts
	forced bool                 // the handler must run whatever is stored

	tags    []string // from routeTags
	lacking string   // a tag template that the route cannot fill

	since     moment   // of the first lookup: no answer may be older
	regroup   []string // the Vary of an answer that was not for this request,
	regrouped bool     // if there was one
	alone     bool     // it may not wait for another request
	waits     int
	ran       bool // the rest of the chain was called
}

// serve is the way of every read: key, look up, serve or join or fill, store.
func (v *visit) serve() {
	if v.belongsFurtherIn() {
		v.pass(none)
		return
	}
	if why := v.admit(); why != none {
		v.pass(why)
		return
	}
	if v.outer != nil && v.outer.refresh != nil {
		v.outer.refresh.arrive(v)
		return
	}
	for {
		found := v.lookup()
		switch {
		case found.deeper:
			v.pass(none)
			return
		case v.mayServe(&found):
			v.serveStored(&found)
			return
		case v.client != nil && v.client.OnlyIfCached:
			v.refuse(http.StatusGatewayTimeout, onlyIfCached)
			return
		}
		// fill and await return false when the answer must be looked for again: another request has
		// stored it, or the one that this request waited for made none that it can use.
		if f, leading := v.board(&found); leading && v.fill(f, found) || !leading && v.await(f, &found) {
			return
		}
	}
}

// mayServe reports whether the record found may answer now. It starts the refresh of a stale one.
func (v *visit) mayServe(found *finding) bool {
	if found.record == nil || v.forced {
		return false
	}
	life := &found.record.Response.Life
	overdue := found.age - life.TTL
	if d := v.client; d != nil {
		if d.MaxAge.Present && (found.age >= d.MaxAge.Value || overdue >= 0 && !d.MaxStale.Present) ||
			d.MinFresh.Present && -overdue < d.MinFresh.Value {
			return false
		}
		if d.MaxStale.Present && !life.NeverStale && overdue >= life.StaleWhileRevalidate {
			return overdue < d.MaxStale.Value
		}
	}
	return overdue < 0 || overdue < life.StaleWhileRevalidate && v.refreshBehind(found)
}

func (v *visit) serveStored(found *finding) {
	stored := found.record.Response
	if v.route.name == "" {
		v.route = v.cache.stats.route(stored.Route)
	}
	view := response.View{Age: found.age, Aged: true}
	if overdue := found.age - stored.Life.TTL; overdue < 0 {
		v.count(hit, none)
	} else {
		v.count(staleHit, none)
		view.Note = staleNote(overdue)
	}
	v.send(found.record, &view)
}

// belongsFurtherIn reports whether an annotation inside this one is known to decide the request.
func (v *visit) belongsFurtherIn() bool {
	if v.outer != nil && v.outer.refresh != nil {
		return v.depth < v.outer.refresh.depth
	}
	return v.hasInner.Load() && v.cache.notes.Has(v.id, v.chainName())
}

// mayBelongFurtherIn reports whether there is reason to expect an annotation inside this one.
// Only a response that this one has stored rules it out: a refusal may come from between the two.
func (v *visit) mayBelongFurtherIn() bool {
	c := v.cache
	return (v.hasInner.Load() || v.coversAll && c.routed.Load()) && !c.innermost.Has(v.id, v.chainName())
}

// chainName names the requests that go on from here through the same middleware: those of one
// method and route, or of one path where more routing is to come.
func (v *visit) chainName() string {
	name := v.route.name
	if name == "" || strings.HasSuffix(name, "/") || strings.HasSuffix(name, "...}") || strings.Contains(name, "*") {
		name = v.r.URL.Path
	}
	if v.r.Method != http.MethodGet {
		return v.r.Method + " " + name
	}
	return name
}

// pass runs the rest of the chain uncached. With no reason it says nothing of that, since an
// annotation inside will.
func (v *visit) pass(why reason) {
	v.ran = true
	s := new(scope)
	s.enter(v.ctx, v.cache, v.r, v.outer)
	s.depth++
	inner := v.r.WithContext(s)
	if why == none {
		proceed(v.x, nil, inner)
		return
	}

	w, private := v.x.Writer(), v.private // label may outlive the visit
	var labelled atomic.Bool
	label := func(int) {
		if !s.yielded.Load() && labelled.CompareAndSwap(false, true) {
			h := w.Header()
			h.Add("Cache-Status", bypassNote(why))
			if private && len(h["Cache-Control"]) == 0 {
				h.Set("Cache-Control", "private")
			}
		}
	}
	result := proceed(v.x, capture.NewObserver(w, label), inner)
	if s.yielded.Load() {
		return
	}
	label(0)
	v.learnRoute(result)
	v.count(bypassed, why)
	v.warnOf(why)
}

func (v *visit) learnRoute(result seam.Result) {
	if v.route.name == "" && result.Route != "" {
		v.route = v.cache.stats.route(result.Route)
	}
}

func (v *visit) warnOf(why reason) {
	if why == missingParam {
		v.cache.warnOfTemplate(v.route.name, v.lacking, "the route is not cached")
	}
}

var visits = sync.Pool{New: func() any { return new(visit) }}

func newVisit(a *annotation, x seam.Exchange, r *http.Request, outer *scope) *visit {
	v, _ := visits.Get().(*visit)
	v.annotation, v.x, v.r, v.ctx, v.outer = a, x, r, r.Context(), outer
	v.route = a.routeStats(x.Route())
	if outer != nil {
		v.depth = outer.depth
	}
	return v
}

// release returns the visit to the pool, and reports whether the cache answered by itself.
func (v *visit) release() (answered bool) {
	answered = !v.ran
	v.visitState = visitState{}
	if !v.keys.Oversized() {
		visits.Put(v)
	}
	return answered
}
