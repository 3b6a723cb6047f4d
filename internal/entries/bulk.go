package entries

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/selector"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/validity"
)

// Visit calls visit with each record that a selection picks.
func (e *Editor) Visit(ctx context.Context, given policy.Selection, visit func(*store.Record)) (selector.Selector, error) {
	if e.Closed.Load() {
		return selector.Selector{}, ErrClosed
	}
	s, err := e.resolve(ctx, given)
	if err != nil {
		return s, err
	}
	ctx, _ = e.Tracker.Resolve(ctx)
	if s.Key != "" {
		// An entry with no Vary needs no scan. What ends it ends any other variants too.
		r, _, err := e.Store.Get(ctx, []byte(s.Key+e.Defaults.Version), e.Finder.Now())
		if r == nil || len(r.Response.Vary) == 0 {
			if r != nil {
				visit(r)
			}
			return s, wrap(err)
		}
	}
	return s, wrap(e.Store.Scan(ctx, func(r *store.Record) bool {
		if s.Picks(r) {
			visit(r)
		}
		return true
	}))
}

// Delete drops the entries that a selection picks, and counts them.
func (e *Editor) Delete(ctx context.Context, given policy.Selection) (count int, _ error) {
	var records []*store.Record
	byName := given.All || given.Names != nil
	overtaken := e.Fills() // before the scan, so that a fill is in one or the other
	s, err := e.Visit(ctx, given, func(r *store.Record) {
		if count++; !byName {
			records = append(records, r)
		}
	})
	if byName {
		if errors.Is(err, ErrClosed) {
			return 0, err
		}
		return count, errors.Join(err, e.drop(ctx, given))
	}

	ctx, scope := e.Tracker.Resolve(ctx)
	if keys := fillsPicked(&s, overtaken); len(keys) > 0 {
		_, markErr := e.Clock.Mark(ctx, keys, ownOf(scope))
		err = errors.Join(err, wrap(markErr))
	}
	for _, r := range records {
		err = cmp.Or(err, wrap(e.DropRecord(ctx, r, "call")))
	}
	return count, err
}

// drop is Delete without the count, and so without a scan where names are enough.
func (e *Editor) drop(ctx context.Context, s policy.Selection) error {
	switch {
	case s.All:
		return e.Clear(ctx)
	case s.Related:
		return e.Invalidate(ctx, s.Names)
	case s.Target == nil && s.Prefix == nil && s.Where == nil:
		return e.invalidate(ctx, s.Names)
	}
	_, err := e.Delete(ctx, s)
	return err
}

// fillsPicked returns the keys whose fills must not be stored after a change to a selection.
func fillsPicked(s *selector.Selector, fills map[string][]string) (keys []string) {
	if s.Key != "" {
		return []string{s.Key}
	}
	for key, tags := range fills {
		if s.Where == nil && s.Covers(key, tags) {
			keys = append(keys, key)
		}
	}
	return keys
}

// MarkStale ends the freshness of the entries that a selection picks, and counts them.
func (e *Editor) MarkStale(ctx context.Context, given policy.Selection) (count int, _ error) {
	overtaken := e.Fills()
	families := map[string][]string{} // the variants of a key have to be replaced together
	s, err := e.Visit(ctx, given, func(r *store.Record) {
		families[selector.BaseKey(r)] = append(families[selector.BaseKey(r)], r.Key, validity.Ender(r))
	})
	if err != nil {
		return 0, err
	}
	ctx, _ = e.Tracker.Resolve(ctx)
	for _, key := range fillsPicked(&s, overtaken) {
		if families[key] == nil {
			families[key] = []string{key}
		}
	}
	for _, keys := range families {
		n, err := e.markFamilyStale(ctx, tag.Distinct(keys))
		if count += n; err != nil {
			return count, wrap(err)
		}
	}
	return count, nil
}

func (e *Editor) markFamilyStale(ctx context.Context, keys []string) (count int, err error) {
	bases := map[*store.Record]*validity.Baseline{}
	var makers []*validity.Own
	for _, key := range keys {
		r, stamp, err := e.Store.Get(ctx, []byte(key), e.Finder.Now())
		if err != nil {
			return 0, err
		}
		if r != nil {
			bases[r] = validity.BaselineOf(r, stamp)
			makers = append(makers, &bases[r].Own)
		}
	}
	if _, err := e.Clock.Mark(ctx, keys, makers...); err != nil {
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
				content.Control = policy.AskEachTime
			}
		}
		updated, outcome, err := e.Clock.Put(ctx, base, validity.NewRecord(r.Key, r.VariantOf, r.Tags, &content))
		if err != nil {
			return count, err
		}
		if count++; validity.Stored(outcome) {
			e.Telemetry.Stored(ctx, updated, store.Replaced)
		}
	}
	return count, nil
}

// Purge frees the entries that are of no more use, and counts them.
func (e *Editor) Purge(ctx context.Context) (int, error) {
	if e.Closed.Load() {
		return 0, ErrClosed
	}
	ctx, _ = e.Tracker.Resolve(ctx)
	n, err := e.Store.Purge(ctx)
	return n, wrap(err)
}
