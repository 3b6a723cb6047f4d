package core

import (
	"context"

	"github.com/routecache/routecache/internal/telemetry"
)

// EventKind says what an [Event] reports.
type EventKind string

// The kinds of event. With a shared store, Evicted and Expired concern this instance's own copies,
// and the others come from every instance.
const (
	Stored        EventKind = "stored"
	Updated       EventKind = "updated"
	Invalidated   EventKind = "invalidated"
	Evicted       EventKind = "evicted"
	Expired       EventKind = "expired"
	RefreshFailed EventKind = "refresh-failed"
	// Lost says that events are missing, because the subscriber fell behind or the connection to
	// a shared store broke. Anything may have changed.
	Lost EventKind = "lost"
)

// Event is something that happened in the cache.
type Event struct {
	Kind EventKind
	// Entry is the entry concerned, without its body. It is nil for Lost, and for an invalidation
	// by name, which does not visit the entries that it ends.
	Entry *Entry
	// Names are the resources, tags and paths that were invalidated, whether or not they had entries.
	Names []string
	// All is set if everything was invalidated.
	All bool
	// Cause says why a refresh failed.
	Cause string
}

// Subscribe calls receive with the events that concern a selector, until ctx ends, unsubscribe is
// called or the cache is closed. [Prefix] and [Where] get every invalidation by name.
//
// receive runs on a goroutine of its own, one event at a time and with nothing locked, so it may
// call the cache. It never delays a request: if it falls 1,024 events behind, it loses the next
// ones and gets a [Lost] event. If it panics, that is logged and the subscription goes on.
func (c *Cache) Subscribe(ctx context.Context, selector Selector, receive func(Event)) (unsubscribe func(), err error) {
	given, err := checkSelector(selector)
	if err == nil {
		err = needFunc("Subscribe", receive == nil)
	}
	if err != nil {
		return nil, wrap(err)
	}
	watched, err := c.entries.Watched(ctx, given)
	if err != nil {
		return nil, err
	}
	ctx, _ = c.engine.Tracker.Resolve(ctx)
	if unsubscribe = c.telemetry.Subscribe(ctx, watched, func(e telemetry.Event) { receive(eventOf(e)) }); unsubscribe == nil {
		return nil, ErrClosed
	}
	return unsubscribe, nil
}

func eventOf(e telemetry.Event) Event {
	event := Event{Kind: EventKind(e.Kind), Names: e.Names, All: e.All, Cause: e.Cause}
	if e.Entry != nil {
		event.Entry = new(entryOf(*e.Entry))
	}
	return event
}
