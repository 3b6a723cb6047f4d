package validity

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/tag"
)

// maxOwn bounds an Own, for a request that lasts for hours.
const maxOwn = 4096

// Own remembers the invalidations that someone has made, so that they do not count against what that
// same someone stores. The zero value is empty, and a nil Own stays so.
//
// A PATCH that writes through shows why. It commits v1, calls Set, and invalidates its path as
// every write does; the entry must outlive that. But if a second PATCH commits v2 and invalidates
// in between, v1 must not come back.
type Own struct {
	mu    sync.Mutex
	spans map[string]span
}

// span says that nobody else has marked a tag after one reading and up to another.
type span struct{ after, upTo uint64 }

func (o *Own) add(tags []string, marks store.Marks) {
	if o == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.spans == nil || len(o.spans) > maxOwn {
		o.spans = map[string]span{}
	}
	for i, last := range marks.Last {
		s, ok := o.spans[tags[i]]
		if !ok || last > s.upTo {
			s.after = last
		}
		o.spans[tags[i]] = span{s.after, marks.Now.Seq}
	}
}

// Own returns the invalidations that r has made. r may be nil.
func (r *Request) Own() *Own {
	if r == nil {
		return nil
	}
	return &r.own
}

// Baseline decides whether data that was read at some moment may still be stored.
type Baseline struct {
	Since store.Stamp
	Own   Own
}

// Baseline returns that of the data which r has read so far.
func (c *Clock) Baseline(ctx context.Context, r *Request) (*Baseline, error) {
	arrived, err := c.Arrival(ctx, r)
	r.own.mu.Lock()
	defer r.own.mu.Unlock()
	return &Baseline{Since: arrived.Stamp, Own: Own{spans: maps.Clone(r.own.spans)}}, err
}

// BaselineOf returns the baseline of a record that the store found valid at a reading.
func BaselineOf(r *store.Record, validAt store.Stamp) *Baseline {
	spans := map[string]span{}
	for _, name := range r.Response.Excused {
		spans[name] = span{upTo: r.Stamp.Seq}
	}
	if validAt.Epoch != r.Stamp.Epoch {
		validAt = r.Stamp
	}
	for _, name := range append(slices.Clip(r.Tags), r.Key) {
		spans[name] = span{upTo: max(r.Stamp.Seq, validAt.Seq)}
	}
	return &Baseline{Since: store.Stamp{Epoch: r.Stamp.Epoch, Seq: r.Response.Since}, Own: Own{spans: spans}}
}

// holds is the rule: nobody else has marked the tag since the baseline.
func (b *Baseline) holds(name string, now store.Stamp, last uint64) bool {
	own := b.Own.spans[name]
	return now.Epoch == b.Since.Epoch && (last <= b.Since.Seq || last <= own.upTo && own.after <= b.Since.Seq)
}

// untouched returns for how many of tags, from the first on, the rule holds.
func (b *Baseline) untouched(tags []string, marks store.Marks) int {
	for i, name := range tags {
		if !b.holds(name, marks.Now, marks.Last[i]) {
			return i
		}
	}
	return len(tags)
}

// Put stores a copy of r under a new stamp, unless someone else has invalidated one of its tags since
// the baseline. It returns the copy.
func (c *Clock) Put(ctx context.Context, b *Baseline, r *store.Record) (*store.Record, store.Outcome, error) {
	tags := append(slices.Clip(r.Tags), r.Key)
	carried := len(tags)
	for name := range b.Own.spans {
		if !slices.Contains(tags[:carried], name) && len(tags) < carried+tag.Max {
			tags = append(tags, name)
		}
	}
	marks, err := c.conn.Marks(ctx, tags)
	if err != nil || b.untouched(tags[:carried], marks) < carried {
		return nil, store.Outdated, err
	}
	content := r.Response.Content
	content.Since, content.Excused = b.Since.Seq, nil
	for i := carried; i < len(tags); i++ {
		if b.holds(tags[i], marks.Now, marks.Last[i]) {
			content.Excused = append(content.Excused, tags[i])
		}
	}
	r = NewRecord(r.Key, r.VariantOf, r.Tags, &content)
	r.Stamp = marks.Now
	outcome, err := c.conn.Put(ctx, r)
	return r, outcome, err
}

// Ender returns the tag whose invalidation ends a record. For the first variant of a key it ends the
// others too, and those of other releases.
func Ender(r *store.Record) string {
	if r.VariantOf == "" || key.IsFurther(r.Key, r.VariantOf) {
		return r.Key
	}
	return r.VariantOf
}

// Stored reports whether a Put took effect.
func Stored(outcome store.Outcome) bool { return outcome == store.Added || outcome == store.Replaced }
