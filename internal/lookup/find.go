package lookup

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/remote"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/validity"
)

// AnyDepth makes Find take an entry whichever annotation made it, and under whatever rules.
const AnyDepth = -1

// Finder reads a store.
type Finder struct {
	// Repeats is nil for a store that has to be asked on every hit.
	Repeats *Repeats

	conn   store.Conn
	remote remote.Conn // nil unless the store keeps copies in this process
	clock  *validity.Clock
	born   time.Time
}

// NewFinder returns a Finder for a store.
func NewFinder(conn store.Conn, clock *validity.Clock) *Finder {
	f := &Finder{conn: conn, clock: clock, born: time.Now()}
	f.remote, _ = conn.(remote.Conn)
	f.Repeats = newRepeats(conn, f.born)
	return f
}

// Now is time.Now for comparisons. It reads only the monotonic clock, which halves its cost.
func (f *Finder) Now() time.Time { return f.born.Add(time.Since(f.born)) }

// Found is the result of a lookup.
type Found struct {
	At     validity.Moment
	Record *store.Record // for this request, but perhaps stale; or nil
	Age    time.Duration

	// Slot ends the keys of this release's entries. Another release may hold the usual one.
	Slot string
	// The first variant of a key is stored under the key itself, and tells the others what selects
	// them. Sibling is that one if it is not for this request, which Vary then places.
	Sibling *response.Response
	Vary    []string
}

// Find fills a zero Found with the entry for a request at an annotation of this depth. caller may be nil.
// With reserve, a miss may take the lease on the entry too, which the caller then has to claim or forgo.
func (f *Finder) Find(ctx context.Context, found *Found, caller *validity.Request, id *Identity, depth int, reserve bool) (err error) {
	found.At.Writes = f.clock.Writes()
	now := f.Now()
	get := func(key []byte, reserve bool) *store.Record {
		var r *store.Record
		if f.remote != nil {
			if r, found.At.Stamp = f.remote.Near(key, now); r != nil {
				return r
			}
		}
		ctx := f.clock.For(ctx, caller)
		if reserve && f.remote != nil {
			remote.From(ctx).Reserve()
		}
		if r, found.At.Stamp, err = f.conn.Get(ctx, key, now); err != nil {
			r, found.At.Stamp = nil, store.Stamp{}
		}
		return r
	}

	// Copies can lead to a further variant without a round trip. They need not be current: that one
	// has the key among its tags, and the store judges it by itself.
	var direct *store.Record
	if f.remote != nil {
		last := found.walk(id, depth, func(key []byte) *store.Record { return f.remote.Peek(key, now) })
		if copied := found.Record; copied != nil && (found.Sibling != nil || found.Slot != id.Policy.Version) && copied.Response.Fresh(now) {
			if direct = get(last, false); err != nil {
				found.Record, found.Sibling, found.Vary = nil, nil, nil
				return err
			} else if direct != nil && !direct.Response.Born.Equal(copied.Response.Born) {
				direct = nil
			}
		}
	}
	if found.Record = direct; direct == nil {
		found.walk(id, depth, func(key []byte) *store.Record { return get(key, reserve) })
	}
	if found.Record != nil {
		found.Age = now.Sub(found.Record.Response.Born)
	}
	return err
}

// walk goes from the first variant to the request's own. It returns the last key that it tried.
func (found *Found) walk(id *Identity, depth int, get func(key []byte) *store.Record) []byte {
	p := id.Policy
	owns := func(r *store.Record) bool { return depth == AnyDepth || p.Owns(&r.Response.Content, depth) }
	found.Slot, found.Sibling, found.Vary = p.Version, nil, nil
	at := id.Keys.Slot(found.Slot)
	r := get(at)
	if r != nil && key.IsFurther(r.Key, r.VariantOf) { // the URL is spelled like another's variant
		r = nil
	}
	if r != nil && !owns(r) {
		found.Slot = p.Version + p.Rules + strconv.Itoa(depth)
		at = id.Keys.Slot(found.Slot)
		r = get(at)
	}
	for r != nil {
		vary, ok := id.match(r.Response, found.Sibling != nil)
		if ok {
			break
		}
		found.Sibling, found.Vary = r.Response, vary
		_, at = id.variant(vary)
		if r = get(at); r != nil && (r.VariantOf != string(id.Key) || !owns(r) || len(r.Response.Vary) != len(vary)) {
			r = nil
		}
	}
	found.Record = r
	return at
}

// Match reports whether a response answers the request. If not, it returns what selects the variant
// that would.
func (id *Identity) Match(stored *response.Response) (vary []string, ok bool) {
	return id.match(stored, false)
}

func (id *Identity) match(stored *response.Response, selected bool) (vary []string, ok bool) {
	switch {
	case selected:
	case stored.Variant == response.AnyVariant:
		selected = id.Traits&key.Fragment == 0
	case stored.Variant == "":
		selected = id.Traits&key.Selective == 0 || len(id.digest(nil)) == 0
	default:
		selected = string(id.digest(stored.Vary)) == stored.Variant
	}
	if !selected {
		return stored.Vary, false
	}
	if name := id.Policy.Unsuited(stored, &id.Request, policy.IsRedirect(stored.Status) && id.Keys.Respelled()); name != "" {
		return With(stored.Vary, name), false
	}
	return nil, true
}

func (id *Identity) digest(vary []string) []byte {
	digest, _ := id.variant(vary)
	return digest
}

// Place returns the key under which the request's response belongs, as the first variant in a slot
// or as a further one, and its digest.
func (id *Identity) Place(slot string, vary []string, further bool) (key, digest string) {
	first := id.Keys.Slot(slot)
	variant, at := id.variant(vary)
	if !further {
		at = first
	}
	if id.placed != string(variant) {
		id.placed = string(variant)
	}
	if string(at) == string(id.Key) {
		return id.KeyText(), id.placed
	}
	return string(at), id.placed
}

// With returns a Vary list with more names, sorted.
func With(vary []string, names ...string) []string {
	vary = slices.Concat(vary, names)
	slices.Sort(vary)
	return slices.Compact(vary)
}
