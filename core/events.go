package core

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/routecache/routecache/core/store"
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

// notice is an event with what subscriptions match it by. Instances exchange it as JSON.
type notice struct {
	Event
	Key  string
	Tags []string
}

// Subscribe calls receive with the events that concern a selector, until ctx ends, unsubscribe is
// called or the cache is closed. [Prefix] and [Where] get every invalidation by name.
//
// receive runs on a goroutine of its own, one event at a time and with nothing locked, so it may
// call the cache. It never delays a request: if it falls 1,024 events behind, it loses the next
// ones and gets a [Lost] event. If it panics, that is logged and the subscription goes on.
func (c *Cache) Subscribe(ctx context.Context, selector Selector, receive func(Event)) (unsubscribe func(), err error) {
	selected, err := c.resolveSelector(ctx, selector)
	if err == nil {
		err = needFunc("Subscribe", receive == nil)
	}
	if err != nil {
		return nil, wrap(err)
	}
	ctx, _ = c.resolve(ctx)
	if selected.target != nil {
		if r, _, _ := c.store.Get(ctx, []byte(selected.key), c.now()); r != nil {
			selected.names = slices.Concat(selected.names, r.Tags)
		}
	}
	s := newSubscription(selected, receive, c.log)
	if !c.events.add(s) {
		return nil, ErrClosed
	}
	if c.fleet != nil {
		c.events.listen.Do(func() { c.fleet.Listen(c.hear) })
	}
	go func() {
		defer c.events.remove(s)
		s.deliver(ctx)
	}()
	return s.end, nil
}

// publish tells subscribers here and on the other instances.
func (c *Cache) publish(n notice) {
	c.events.send(n)
	if c.fleet != nil {
		if message, err := json.Marshal(n); err == nil {
			c.fleet.Publish(message)
		}
	}
}

func (c *Cache) publishRecord(kind EventKind, r *store.Record, cause error) {
	if c.fleet == nil && !c.events.wanted() {
		return
	}
	n := noticeOf(kind, r)
	if cause != nil {
		n.Cause = cause.Error()
	}
	c.publish(n)
}

func (c *Cache) tellLocally(kind EventKind, r *store.Record) {
	if c.events.wanted() {
		c.events.send(noticeOf(kind, r))
	}
}

func noticeOf(kind EventKind, r *store.Record) notice {
	entry := entryOf(r)
	return notice{Event{Kind: kind, Entry: &entry}, baseKey(r), r.Tags}
}

// hear takes a message from another instance.
func (c *Cache) hear(message []byte) {
	var n notice
	if json.Unmarshal(message, &n) != nil || n.Kind == "" {
		n = notice{Event: Event{Kind: Lost}}
	}
	c.events.send(n)
}
