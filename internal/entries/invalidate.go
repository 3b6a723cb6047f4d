// Package entries does what an application asks of the stored entries: it invalidates, reads, sets,
// lists and deletes them. Package core documents each operation.
package entries

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
)

// The errors that core exports.
var (
	ErrNotFound = errors.New("routecache: no such entry")
	ErrExists   = errors.New("routecache: the entry exists")
	ErrClosed   = errors.New("routecache: the cache is closed")
)

// Editor works on the entries of one cache.
type Editor struct {
	Store     store.Conn
	Clock     *validity.Clock
	Finder    *lookup.Finder
	Tracker   *arrival.Tracker
	Resources *tag.Resources
	Defaults  *policy.Policy
	Telemetry *telemetry.Telemetry
	Closed    *atomic.Bool
	// Fills returns the tags of each key that a handler is filling on this instance.
	Fills func() map[string][]string

	editing sync.Mutex // makes Add and Update atomic within this process
}

// Invalidate drops the entries of names and of the resources related to them.
func (e *Editor) Invalidate(ctx context.Context, names []string) error {
	return e.invalidate(ctx, e.Resources.WithRelated(e.withPaths(names)))
}

// withPaths returns names and the path of each that is a URL, which would otherwise match nothing.
func (e *Editor) withPaths(names []string) []string {
	all := slices.Clip(names)
	for _, name := range names {
		if !tag.IsPath(name) && !strings.Contains(name, "://") {
			continue
		}
		if u, err := url.Parse(name); err == nil && (u.Host != "" || strings.ContainsAny(name, "?%")) {
			all = append(all, "/"+u.Path)
		}
		if strings.Contains(name, "/*") || strings.Contains(name, "/:") || strings.Contains(name, "/{") {
			e.Telemetry.WarnOnce("pattern", "Invalidate takes exact paths, and this looks like a pattern; "+
				"name a resource, or call Delete with Prefix", slog.String("name", name))
		}
	}
	return all
}

// Clear drops every entry.
func (e *Editor) Clear(ctx context.Context) error {
	_, shared := e.Store.(store.Fleet)
	if err := e.invalidate(ctx, []string{store.Everything}); err != nil || !shared || e.Closed.Load() {
		return err
	}
	// A shared store has nobody to sweep it. Its entries are dead already, so this only frees them.
	if _, err := e.Purge(ctx); err != nil {
		e.Telemetry.Log.LogAttrs(ctx, slog.LevelDebug, "routecache: cleared entries are left to expire", slog.Any("error", err))
	}
	return nil
}

func (e *Editor) invalidate(ctx context.Context, names []string) error {
	if len(names) == 0 {
		return nil
	}
	ctx, s := e.Tracker.Resolve(ctx)
	_, err := e.Clock.Mark(ctx, names, ownOf(s))
	if s != nil && s.Write != nil {
		s.Write.Invalidated(names)
	}
	noRoute := e.Telemetry.Route("")
	e.Telemetry.Invalidated(ctx, noRoute, names, "call")
	if err != nil {
		e.Telemetry.StoreFailed(ctx, noRoute, err)
		return fmt.Errorf("routecache: invalidate: %w", err)
	}
	return nil
}

// ownOf returns the invalidations of the request in a scope, which may be nil.
func ownOf(s *arrival.Scope) *validity.Own {
	if s == nil {
		return nil
	}
	return s.Note.Own()
}

// DropRecord invalidates one record, and any further variants if it is the first of its key.
func (e *Editor) DropRecord(ctx context.Context, r *store.Record, cause string) error {
	_, s := e.Tracker.Resolve(ctx)
	_, err := e.Clock.Mark(ctx, []string{validity.Ender(r)}, ownOf(s))
	e.Telemetry.StoreFailed(ctx, e.Telemetry.Route(r.Response.Route), err)
	e.Telemetry.Dropped(ctx, r, cause)
	return err
}

// DropAfterFailure applies DropOnFailure.
func (e *Editor) DropAfterFailure(ctx context.Context, selections []policy.Selection) {
	for _, s := range selections {
		if err := e.drop(context.WithoutCancel(ctx), s); err != nil {
			e.Telemetry.Log.LogAttrs(ctx, slog.LevelWarn, "routecache: DropOnFailure failed", slog.Any("error", err))
		}
	}
}

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("routecache: %w", err)
}
