package telemetry

import (
	"context"
	"encoding/json"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/selector"
)

// Kind is a core.EventKind.
type Kind string

// The kinds of event.
const (
	Stored        Kind = "stored"
	Updated       Kind = "updated"
	Invalidated   Kind = "invalidated"
	Evicted       Kind = "evicted"
	Expired       Kind = "expired"
	RefreshFailed Kind = "refresh-failed"
	Lost          Kind = "lost"
)

// Event is a core.Event, with what subscriptions match it by. Instances exchange it as JSON.
type Event struct {
	Kind  Kind
	Entry *selector.Entry
	Names []string
	All   bool
	Cause string

	Key  string
	Tags []string
}

// Subscribe passes the events that concern a selector to receive, on a goroutine of its own. It
// returns nil after Close.
func (t *Telemetry) Subscribe(ctx context.Context, selected selector.Selector, receive func(Event)) (unsubscribe func()) {
	s := newSubscription(selected, receive, t.Log)
	if !t.events.add(s) {
		return nil
	}
	if t.Fleet != nil {
		t.events.listen.Do(func() { t.Fleet.Listen(t.hear) })
	}
	go func() {
		defer t.events.remove(s)
		s.deliver(ctx)
	}()
	return s.end
}

// Close ends the subscriptions.
func (t *Telemetry) Close() { t.events.close() }

// publish tells subscribers here and on the other instances.
func (t *Telemetry) publish(e Event) {
	t.events.send(e)
	if t.Fleet != nil {
		if message, err := json.Marshal(e); err == nil {
			t.Fleet.Publish(message)
		}
	}
}

func (t *Telemetry) publishRecord(kind Kind, r *store.Record, cause string) {
	if t.Fleet != nil || t.events.wanted() {
		t.publish(eventOf(kind, r, cause))
	}
}

func (t *Telemetry) tellLocally(kind Kind, r *store.Record) {
	if t.events.wanted() {
		t.events.send(eventOf(kind, r, ""))
	}
}

func eventOf(kind Kind, r *store.Record, cause string) Event {
	return Event{Kind: kind, Entry: new(selector.Describe(r)), Cause: cause, Key: selector.BaseKey(r), Tags: r.Tags}
}

// hear takes a message from another instance.
func (t *Telemetry) hear(message []byte) {
	var e Event
	if json.Unmarshal(message, &e) != nil || e.Kind == "" {
		e = Event{Kind: Lost}
	}
	t.events.send(e)
}
