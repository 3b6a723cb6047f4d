package core

import "context"

// Invalidate drops the entries of the named resources and tags, and of those resources' related
// ones, stale copies included and for all users. A name that begins with "/" is one exact
// path, under every query. Once it has returned, no request that starts later gets an older response.
//
// Called from a write's handler, it is repeated when the chain returns, in case a transaction
// commits in between. It works even if ctx has ended, and fails only if the store does.
func (c *Cache) Invalidate(ctx context.Context, names ...string) error {
	return c.entries.Invalidate(ctx, names)
}

// Clear drops every entry, with the same promise as Invalidate.
func (c *Cache) Clear(ctx context.Context) error {
	return c.entries.Clear(ctx)
}

// Delete drops the entries that a selector picks, and returns how many there were. Counting them
// reads the whole store, which Invalidate does not.
//
// Like Invalidate, it keeps handlers that are already running from storing what it drops. With
// [Prefix] that holds only on this instance. With [Where] it does not hold, since their responses
// do not exist yet.
func (c *Cache) Delete(ctx context.Context, selector Selector) (int, error) {
	s, err := checkSelector(selector)
	if err != nil {
		return 0, wrap(err)
	}
	return c.entries.Delete(ctx, s)
}

// MarkStale ends the freshness of the entries that a selector picks, and returns how many there
// were. The next caller of each gets it at once and starts a refresh, for as long as its
// stale-while-revalidate window or the rest of its TTL, whichever is longer. Unlike Invalidate, it
// lets old responses be served. It reads the whole store.
func (c *Cache) MarkStale(ctx context.Context, selector Selector) (int, error) {
	s, err := checkSelector(selector)
	if err != nil {
		return 0, wrap(err)
	}
	return c.entries.MarkStale(ctx, s)
}

// Purge frees the entries that have expired or been invalidated and still take room, and returns
// how many there were. Entries are freed without it too: in memory within about a second, and in
// a shared store when they are next read or expire.
func (c *Cache) Purge(ctx context.Context) (int, error) {
	return c.entries.Purge(ctx)
}
