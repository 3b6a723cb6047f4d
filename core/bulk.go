package core

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
)

// List returns the entries that a selector picks, by URL and without their bodies.
// It reads the whole store.
func (c *Cache) List(ctx context.Context, selector Selector) ([]Entry, error) {
	var entries []Entry
	_, err := c.visitRecords(ctx, selector, func(r *store.Record) { entries = append(entries, entryOf(r)) })
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.URL, b.URL), cmp.Compare(b.Age, a.Age)) })
	return entries, err
}

// visitRecords calls visit with each record that a selector picks.
func (c *Cache) visitRecords(ctx context.Context, selector Selector, visit func(*store.Record)) (selection, error) {
	if c.closed.Load() {
		return selection{}, ErrClosed
	}
	s, err := c.resolveSelector(ctx, selector)
	if err != nil {
		return s, wrap(err)
	}
	ctx, _ = c.resolve(ctx)
	if s.target != nil {
		// An entry with no variants needs no scan.
		r, _, err := c.store.Get(ctx, []byte(s.key), c.now())
		if r == nil || len(r.Response.Vary) == 0 {
			if r != nil {
				visit(r)
			}
			return s, wrap(err)
		}
	}
	return s, wrap(c.store.Scan(ctx, func(r *store.Record) bool {
		if s.picks(r) {
			visit(r)
		}
		return true
	}))
}

// Delete drops the entries that a selector picks, and returns how many there were. Counting them
// reads the whole store, which Invalidate does not.
//
// Like Invalidate, it keeps handlers that are already running from storing what it drops. With
// [Prefix] that holds only on this instance. With [Where] it does not hold, since their responses
// do not exist yet.
func (c *Cache) Delete(ctx context.Context, selector Selector) (int, error) {
	var records []*store.Record
	count := 0
	s, err := checkSelector(selector)
	if err != nil {
		return 0, wrap(err)
	}
	byName := s.all || s.names != nil
	overtaken := c.flights.Snapshot() // before the scan, so that a fill is in one or the other
	s, err = c.visitRecords(ctx, selector, func(r *store.Record) {
		if count++; !byName {
			records = append(records, r)
		}
	})
	if byName {
		if errors.Is(err, ErrClosed) {
			return 0, err
		}
		return count, errors.Join(err, c.drop(ctx, selector))
	}

	ctx, _ = c.resolve(ctx)
	keys := fillsPicked(&s, overtaken)
	if len(keys) > 0 {
		_, markErr := c.mark(ctx, keys)
		err = errors.Join(err, wrap(markErr))
	}
	for _, r := range records {
		err = cmp.Or(err, wrap(c.dropRecord(ctx, r, "call")))
	}
	return count, err
}

// drop is Delete without the count, and so without a scan where names are enough.
func (c *Cache) drop(ctx context.Context, selector Selector) error {
	switch s := selector.selection(); {
	case s.all:
		return c.Clear(ctx)
	case s.related:
		return c.Invalidate(ctx, s.names...)
	case s.target == nil && s.prefix == nil && s.where == nil:
		return c.invalidateFor(ctx, s.names)
	}
	_, err := c.Delete(ctx, selector)
	return err
}

// fillsPicked returns the keys whose fills must not be stored after a change to a selection.
func fillsPicked(s *selection, flights map[*run]int) (keys []string) {
	if s.key != "" {
		return []string{s.key}
	}
	for f := range flights {
		if s.where == nil && s.covers(f.Details.key, f.Details.tags) {
			keys = append(keys, f.Details.key)
		}
	}
	return distinct(keys)
}

// MarkStale ends the freshness of the entries that a selector picks, and returns how many there
// were. The next caller of each gets it at once and starts a refresh, for as long as its
// stale-while-revalidate window or the rest of its TTL, whichever is longer. Unlike Invalidate, it
// lets old responses be served. It reads the whole store.
func (c *Cache) MarkStale(ctx context.Context, selector Selector) (int, error) {
	overtaken := c.flights.Snapshot()
	families := map[string][]string{} // the variants of a key have to be replaced together
	s, err := c.visitRecords(ctx, selector, func(r *store.Record) {
		families[baseKey(r)] = append(families[baseKey(r)], r.Key)
	})
	if err != nil {
		return 0, err
	}
	ctx, _ = c.resolve(ctx)
	for _, key := range fillsPicked(&s, overtaken) {
		if families[key] == nil {
			families[key] = []string{key}
		}
	}
	count := 0
	for _, keys := range families {
		n, err := c.markFamilyStale(ctx, keys)
		if count += n; err != nil {
			return count, wrap(err)
		}
	}
	return count, nil
}

func (c *Cache) markFamilyStale(ctx context.Context, keys []string) (count int, err error) {
	bases := map[*store.Record]*baseline{}
	for _, key := range keys {
		r, stamp, err := c.store.Get(ctx, []byte(key), c.now())
		if err != nil {
			return 0, err
		}
		if r != nil {
			bases[r] = baselineOf(r, stamp)
		}
	}
	marks, err := c.mark(ctx, keys)
	if err != nil {
		return 0, err
	}
	for r, base := range bases {
		content := r.Response.Content
		if age := time.Since(content.Born); age < content.Life.TTL {
			if !content.Life.NeverStale {
				content.Life.StaleWhileRevalidate = max(content.Life.StaleWhileRevalidate, content.Life.TTL-age)
			}
			content.Life.TTL, content.OwnLife = max(age, 0), true
			if content.Control.Public != "" {
				content.Control = revalidateControl
			}
		}
		base.excuse(keys, marks)
		updated, outcome, err := base.put(ctx, c, newRecord(r.Key, r.VariantOf, r.Tags, content))
		if err != nil {
			return count, err
		}
		if count++; stored(outcome) {
			c.reportStored(ctx, updated, store.Replaced)
		}
	}
	return count, nil
}

// Purge frees the entries that have expired or been invalidated and still take room, and returns
// how many there were. Entries are freed without it too: in memory within about a second, and in
// a shared store when they are next read or expire.
func (c *Cache) Purge(ctx context.Context) (int, error) {
	if c.closed.Load() {
		return 0, ErrClosed
	}
	ctx, _ = c.resolve(ctx)
	n, err := c.store.Purge(ctx)
	return n, wrap(err)
}
