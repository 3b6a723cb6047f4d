package read

import (
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/nesting"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/validity"
)

// negotiationMemory is how long a route is known to choose its type by Accept.
const negotiationMemory = 24 * time.Hour

// found is the result of a lookup, with the lifetime that the route allows its record.
type found struct {
	lookup.Found
	life   response.Lifetime
	closed uint64 // how many flights had, before the lookup
}

func (f *found) fresh() bool { return f.Record != nil && f.Age < f.life.TTL }

func (r *read) lookup(f *found) {
	*f = found{closed: r.flights.Closed()}
	err := r.Finder.Find(r.ctx, &f.Found, &r.at.Note.Request, &r.id, r.at.Depth(), r.waits == 0 && r.leases())
	if r.Telemetry.StoreFailed(r.ctx, r.route, err); f.Record == nil {
		return
	}
	if stored := f.Record.Response; stored.Vetted.Load() != r.place.ID || stored.Route != r.route.Name || r.Policy.KeyFunc != nil {
		if f.Record = r.vet(f.Record, f.At.Stamp); f.Record == nil {
			return
		}
	}
	f.life = r.Policy.LifeOf(&f.Record.Response.Content)
	r.compareTypes(f, f.Record.Response)
}

// vet checks a record that this annotation did not store for this route. It may come from another
// instance, from Set, or from another route with the same custom key. It returns the record to use, or nil.
func (r *read) vet(record *store.Record, validAt store.Stamp) *store.Record {
	stored, custom := record.Response, r.Policy.KeyFunc != nil
	if !custom && !stored.Unrouted && stored.Route != r.route.Name && stored.Route != "" && r.route.Name != "" {
		return nil
	}
	vetted := stored.Vetted.Load() == r.place.ID
	if vetted && !custom {
		return record
	}
	tags := record.Tags
	for _, name := range r.routeTags() {
		tags = tag.Append(slices.Clip(tags), name)
	}
	switch whole := len(tags) == len(record.Tags) && !stored.Unrouted; {
	case r.lacking != "" || len(tags) > tag.Max:
		return nil
	case whole && vetted:
		return record
	case !r.mayTake(stored, whole):
		return nil
	case whole:
		stored.Vetted.Store(r.place.ID)
		return record
	}
	return r.adopt(record, tags, validAt)
}

// mayTake reports whether serving a response here would skip no annotation further in, nor the
// middleware before that. whole says that it has all the tags of this request.
func (r *read) mayTake(stored *response.Response, whole bool) bool {
	madeHere := !stored.Unrouted && (r.Policy.KeyFunc == nil || whole || stored.Route == r.route.Name && nesting.Routed(stored.Route))
	if madeHere {
		return r.x.Rest() != seam.Annotated
	}
	innermost := r.place.IsInnermost(r.req, r.route.Name, r.x.Rest())
	if !innermost {
		r.place.Refused(r.chain(), stored.Body)
	}
	return innermost
}

// adopt stores a record again with this route's tags, so that the route's writes reach it.
// It returns nil if one of them already has.
func (r *read) adopt(record *store.Record, tags []string, validAt store.Stamp) *store.Record {
	content, p := record.Response.Content, r.Policy
	if content.Unrouted {
		content.Unrouted, content.Route, content.Depth, content.Origin, content.Rules = false, r.route.Name, r.at.Depth(), p.Origin, p.Rules
		if !content.OwnLife && !p.Origin {
			content.Life = p.Life
		}
		content.Control = p.ControlFor(content.Life)
	}
	adopted, outcome, err := r.Clock.Put(r.forStore(r.ctx), validity.BaselineOf(record, validAt),
		validity.NewRecord(record.Key, record.VariantOf, tags, &content))
	if r.Telemetry.StoreFailed(r.ctx, r.route, err); !validity.Stored(outcome) {
		return nil
	}
	adopted.Response.Vetted.Store(r.place.ID)
	return adopted
}

// compareTypes notes that the route negotiates, if a variant that only Accept has set apart from its
// sibling has another type.
func (r *read) compareTypes(f *found, own *response.Response) {
	if other := f.Sibling; other != nil && !r.id.Negotiated && other.Status == own.Status && other.MediaType() != own.MediaType() &&
		slices.Contains(f.Vary, "Accept") && !slices.Contains(other.Vary, "Accept") {
		r.negotiating.Set(r.place.ID, r.chain(), negotiationMemory)
		r.negotiates.Store(true)
	}
}

// standIn returns the old copy that may answer in place of a response with this status, or nil.
func (r *read) standIn(f *found, status int) *store.Record {
	old := f.Record
	if old == nil || r.at.Replay() != nil || !r.Policy.MayStandIn(&f.life, time.Since(old.Response.Born), r.id.Client, status) ||
		!r.Clock.Unchanged(r.forStore(r.ctx), f.At.Stamp, old.Key, old.Tags) {
		return nil
	}
	return old
}
