package core

import (
	"context"
	"slices"

	"github.com/routecache/routecache/core/store"
)

// baseline decides whether data read at some moment may still be stored, by someone who has made
// invalidations of their own since.
//
// A PATCH that writes through shows why. It commits v1, calls Set, and invalidates its path as
// every write does; the entry must outlive that. But if a second PATCH commits v2 and invalidates
// in between, v1 must not come back. So a tag may have been invalidated only by the baseline's owner.
type baseline struct {
	since store.Stamp
	own   map[string]uint64 // for these tags, a later reading up to which nobody else has
}

// baselineOf returns the baseline of a record that the store found valid at a reading.
func baselineOf(r *store.Record, validAt store.Stamp) *baseline {
	b := &baseline{since: store.Stamp{Epoch: r.Stamp.Epoch, Seq: r.Response.Since}, own: map[string]uint64{}}
	for _, tag := range r.Response.Excused {
		b.own[tag] = r.Stamp.Seq
	}
	if validAt.Epoch != r.Stamp.Epoch {
		validAt = r.Stamp
	}
	for _, tag := range tagsWithKey(r) {
		b.own[tag] = max(r.Stamp.Seq, validAt.Seq)
	}
	return b
}

func (b *baseline) untouched(tag string, now store.Stamp, last uint64) bool {
	return now.Epoch == b.since.Epoch && last <= max(b.since.Seq, b.own[tag])
}

// excuse notes an invalidation by the baseline's owner.
func (b *baseline) excuse(tags []string, marks store.Marks) {
	for i, last := range marks.Last {
		if b.untouched(tags[i], marks.Now, last) {
			if b.own == nil {
				b.own = map[string]uint64{}
			}
			b.own[tags[i]] = marks.Now.Seq
		}
	}
}

// put stores a copy of r under a new stamp, unless someone else has invalidated one of its tags.
func (b *baseline) put(ctx context.Context, c *Cache, r *store.Record) (*store.Record, store.Outcome, error) {
	tags := tagsWithKey(r)
	carried := len(tags)
	for tag := range b.own {
		if !slices.Contains(tags[:carried], tag) {
			tags = append(tags, tag)
		}
	}
	marks, err := c.store.Marks(ctx, tags)
	if err != nil {
		return nil, store.Outdated, err
	}
	content := r.Response.Content
	content.Since, content.Excused = b.since.Seq, nil
	for i, tag := range tags {
		switch untouched := b.untouched(tag, marks.Now, marks.Last[i]); {
		case !untouched && i < carried:
			return nil, store.Outdated, nil
		case untouched && i >= carried && len(content.Excused) < maxTags:
			content.Excused = append(content.Excused, tag)
		}
	}
	r = newRecord(r.Key, r.VariantOf, r.Tags, content)
	r.Stamp = marks.Now
	outcome, err := c.store.Put(ctx, r)
	return r, outcome, err
}

// supersede is put that also defeats every fill of the key that is under way, here or on another
// instance, and every near copy.
func (b *baseline) supersede(ctx context.Context, c *Cache, r *store.Record) (*store.Record, store.Outcome, error) {
	keys := []string{r.Key}
	marks, err := c.mark(ctx, keys)
	if err != nil {
		return nil, store.Outdated, err
	}
	b.excuse(keys, marks)
	return b.put(ctx, c, r)
}

// unchanged reports whether it is certain that none of tags has been invalidated since a reading.
func (c *Cache) unchanged(ctx context.Context, since store.Stamp, tags []string) bool {
	if since == (store.Stamp{}) {
		return false
	}
	marks, err := c.store.Marks(context.WithoutCancel(ctx), tags)
	return err == nil && marks.Now.Epoch == since.Epoch && slices.Max(marks.Last) <= since.Seq
}
