package core

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// moment places an event among the invalidations.
type moment struct {
	stamp  store.Stamp // zero if the store could not be reached
	writes uint64      // Cache.writes
}

// coveredBy reports whether work begun at other has seen every invalidation that precedes m.
// If neither has a stamp, only this process's invalidations can be told.
func (m moment) coveredBy(other moment) bool {
	return m.writes <= other.writes && m.stamp.Epoch == other.stamp.Epoch && m.stamp.Seq <= other.stamp.Seq
}

// finding is the result of a lookup.
type finding struct {
	at     moment
	record *store.Record // for this request, but perhaps stale; or nil
	age    time.Duration

	// The first variant of a key is stored under the key itself, and tells the others which
	// headers select them. sibling is set if that one is not for this request, and vary are its headers.
	sibling bool
	vary    []string

	deeper bool // the record belongs to an annotation further in
}

func (v *visit) lookup() finding {
	found, err := v.cache.find(v.ctx, &v.keys, &v.identity, v.r.Header)
	if err != nil {
		v.cache.storeFailed(v.ctx, v.route, err)
	}
	if r := found.record; r != nil {
		stored := r.Response
		if stored.Vetted.Load() != v.id || stored.Route != v.route.name || v.policy.keyFunc != nil {
			v.vet(&found)
		}
	}
	return found
}

// find reads the store for the variant of a key that these headers select.
func (c *Cache) find(ctx context.Context, b *key.Builder, id *identity, h http.Header) (finding, error) {
	found := finding{at: moment{writes: c.writes.Load()}}
	now := c.now()
	// A copy of the first variant can name a further one without a round trip. It need not be
	// current: the further one has the key among its tags, and the store judges it by itself.
	if c.copies != nil {
		first := c.copies.Peek(id.key, now)
		if further := id.furtherKey(first, b, h); further != nil && isFresh(c.copies.Peek(further, now), now) {
			if err := found.read(ctx, c.store, further, now); err != nil || isFresh(found.record, now) {
				found.sibling, found.vary = true, first.Response.Vary
				return found, err
			}
		}
	}
	err := found.read(ctx, c.store, id.key, now)
	if further := id.furtherKey(found.record, b, h); further != nil {
		found.sibling, found.vary = true, found.record.Response.Vary
		err = found.read(ctx, c.store, further, now)
	}
	return found, err
}

// copies is a shared store's own copies in this process.
type copies interface {
	// Peek returns the copy under key, or nil. It may have been invalidated.
	Peek(key []byte, now time.Time) *store.Record
}

func (f *finding) read(ctx context.Context, from store.Conn, key []byte, now time.Time) (err error) {
	f.age = 0
	if f.record, f.at.stamp, err = from.Get(ctx, key, now); err != nil {
		f.record, f.at.stamp = nil, store.Stamp{}
	} else if f.record != nil {
		f.age = now.Sub(f.record.Response.Born)
	}
	return err
}

// furtherKey returns the key of this request's variant, or nil if first is nil or is that variant.
func (id *identity) furtherKey(first *store.Record, b *key.Builder, h http.Header) []byte {
	if first == nil || first.Response.Variant == response.AnyVariant || first.Response.Variant == "" && id.traits&key.Proxied == 0 {
		return nil
	}
	digest, further := b.Variant(h, first.Response.Vary, id.traits)
	if string(digest) == first.Response.Variant {
		return nil
	}
	return further
}

func isFresh(r *store.Record, now time.Time) bool { return r != nil && r.Response.Fresh(now) }

// vet checks a record that this annotation did not store. It may come from another instance, from
// Set, from another route with the same custom key, or from another annotation on this route.
func (v *visit) vet(found *finding) {
	r, p := found.record, v.policy
	stored := r.Response
	sameRoute := p.keyFunc != nil || stored.Route == v.route.name || stored.Route == "" || v.route.name == ""
	switch {
	case sameRoute && stored.Vetted.Load() == v.id && p.keyFunc == nil:
		return
	case stored.Unrouted && v.mayBelongFurtherIn():
		// Adopted here, it would miss the inner annotation's tags and the middleware before that.
		found.record = nil
		return
	case stored.Unrouted:
	case stored.Depth > v.depth && p.keyFunc == nil:
		// Serving it here would skip the middleware between the two annotations.
		found.record, found.deeper = nil, true
		return
	case !sameRoute || stored.Depth != v.depth || stored.Origin != p.origin:
		found.record = nil
		return
	}

	tags := r.Tags
	for _, tag := range v.routeTags() {
		tags = appendName(slices.Clip(tags), tag)
	}
	switch {
	case v.lacking != "" || len(tags) > maxTags:
		found.record = nil
	case len(tags) == len(r.Tags) && !stored.Unrouted:
		stored.Vetted.Store(v.id)
	default:
		found.record = v.adopt(r, tags, found.at.stamp)
	}
}

// adopt stores a record again with this route's tags, so that the route's writes reach it.
// It returns nil if one of them already has.
func (v *visit) adopt(r *store.Record, tags []string, validAt store.Stamp) *store.Record {
	content, p := r.Response.Content, v.policy
	if content.Unrouted {
		content.Unrouted, content.Route, content.Depth, content.Origin = false, v.route.name, v.depth, p.origin
		if !content.OwnLife && !p.origin {
			content.Life = p.life
		}
		content.Control = p.controlFor(content.Life)
	}
	adopted, outcome, err := baselineOf(r, validAt).put(v.ctx, v.cache, newRecord(r.Key, r.VariantOf, tags, content))
	if err != nil {
		v.cache.storeFailed(v.ctx, v.route, err)
	}
	if !stored(outcome) {
		return nil
	}
	adopted.Response.Vetted.Store(v.id)
	return adopted
}

// fallback returns the copy that may stand in for a failed run of the handler, or nil.
// status is zero if the handler gave none.
func (v *visit) fallback(found *finding, status int) *store.Record {
	r := found.record
	if r == nil || v.policy.dropsOwnOnFailure() {
		return nil
	}
	life := r.Response.Life
	window := life.StaleIfError
	if v.client != nil && !life.NeverStale { // RFC 5861, 4
		window = max(window, v.client.StaleIfError.Value)
	}
	if status == http.StatusBadGateway || status == http.StatusGatewayTimeout || status < http.StatusInternalServerError {
		window = max(window, life.StaleIfUnreachable)
	}
	if window == 0 || time.Since(r.Response.Born)-life.TTL >= window ||
		!v.cache.unchanged(v.ctx, found.at.stamp, tagsWithKey(r)) {
		return nil
	}
	return r
}

func newRecord(key, variantOf string, tags []string, content response.Content) *store.Record {
	if content.Vary = response.CopyTexts(content.Vary); content.Method == http.MethodGet {
		content.Method = http.MethodGet // the request's own would keep the request line alive
	} else {
		content.Method = strings.Clone(content.Method)
	}
	// A hit reads both. Apart, they would cost it more the larger the cache grows.
	both := new(struct {
		record   store.Record
		response response.Response
	})
	both.response.Init(&content)
	r := &both.record
	r.Key, r.VariantOf, r.Tags, r.Response = key, variantOf, response.CopyTexts(tags), &both.response
	if total := content.Life.Total(); total < Forever/2 {
		r.Expires = content.Born.Add(total)
	}
	return r
}

func tagsWithKey(r *store.Record) []string { return append(slices.Clip(r.Tags), r.Key) }

func stored(outcome store.Outcome) bool { return outcome == store.Added || outcome == store.Replaced }
