package telemetry

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/internal/selector"
	"github.com/routecache/routecache/internal/tag"
)

// eventBacklog is how far a subscriber may fall behind.
const eventBacklog = 1024

// events is the set of subscriptions. Sending reads it without a lock.
type events struct {
	mu            sync.Mutex
	subscriptions atomic.Pointer[[]*subscription]
	closed        bool
	listen        sync.Once
}

func (e *events) current() []*subscription {
	if list := e.subscriptions.Load(); list != nil {
		return *list
	}
	return nil
}

func (e *events) wanted() bool { return len(e.current()) > 0 }

func (e *events) send(n Event) {
	for _, s := range e.current() {
		s.offer(n)
	}
}

func (e *events) add(s *subscription) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.closed {
		list := append(slices.Clone(e.current()), s)
		e.subscriptions.Store(&list)
	}
	return !e.closed
}

func (e *events) remove(s *subscription) {
	e.mu.Lock()
	defer e.mu.Unlock()
	list := slices.DeleteFunc(slices.Clone(e.current()), func(other *subscription) bool { return other == s })
	e.subscriptions.Store(&list)
}

// close does not wait for the subscribers, since one of them may be its caller.
func (e *events) close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	for _, s := range e.current() {
		s.end()
	}
}

type subscription struct {
	selection selector.Selector
	receive   func(Event)
	log       *slog.Logger
	// entryTags are those of the one entry subscribed to, by which invalidations reach it.
	entryTags atomic.Pointer[[]string]

	queue chan Event
	lost  chan struct{}
	ended chan struct{}
	end   func()
}

func newSubscription(selected selector.Selector, receive func(Event), log *slog.Logger) *subscription {
	s := &subscription{
		selection: selected, receive: receive, log: log,
		queue: make(chan Event, eventBacklog), lost: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	s.end = sync.OnceFunc(func() { close(s.ended) })
	s.entryTags.Store(&selected.Names)
	return s
}

// offer queues an event if it concerns the subscriber. It never blocks, and runs no code of theirs.
func (s *subscription) offer(n Event) {
	switch sel := &s.selection; {
	case n.Entry != nil:
		if !sel.Covers(n.Key, n.Tags) {
			return
		}
		if sel.Key != "" && (n.Kind == Stored || n.Kind == Updated) {
			tags := slices.Concat(sel.Names, n.Tags)
			s.entryTags.Store(&tags)
		}
	case n.Kind == Invalidated && !n.All && sel.Names != nil && !tag.Overlap(n.Names, *s.entryTags.Load()):
		return
	}
	select {
	case s.queue <- n:
	default:
		select {
		case s.lost <- struct{}{}:
		default:
		}
	}
}

func (s *subscription) deliver(ctx context.Context) {
	for {
		event := Event{Kind: Lost}
		select {
		case event = <-s.queue:
		case <-s.lost:
		case <-s.ended:
		case <-ctx.Done():
		}
		select {
		case <-s.ended:
			return
		case <-ctx.Done():
			return
		default:
			s.call(event)
		}
	}
}

func (s *subscription) call(event Event) {
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("routecache: a subscriber panicked", slog.Any("panic", cause))
		}
	}()
	// Other subscribers hold the same event, so each gets its own copy.
	if event.Names = slices.Clone(event.Names); event.Entry != nil {
		e := *event.Entry
		e.Tags, e.RequestHeader, e.Response.Header = slices.Clone(e.Tags), e.RequestHeader.Clone(), e.Response.Header.Clone()
		if event.Entry = &e; s.selection.Where != nil && !s.selection.Where(e) {
			return
		}
	}
	s.receive(event)
}
