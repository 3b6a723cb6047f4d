package inspector

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core"
)

const (
	samplePause = 2 * time.Second
	keptSamples = int(10 * time.Minute / samplePause)
	keptEvents  = 100
)

// history is the cache's recent past, so that a page has something to show as soon as it opens.
type history struct {
	mu      sync.Mutex
	samples []sample // oldest first, like events
	events  []event
	lastID  uint64
}

// sample counts the reads of one interval.
type sample struct {
	End    int64 `json:"end"`    // in Unix milliseconds
	Served int64 `json:"served"` // from the store, or by sharing a flight
	Missed int64 `json:"missed"`
}

// event is what may be shown of a core.Event. It has no Cause, since a handler's error can hold
// anything.
type event struct {
	ID    uint64         `json:"id"`
	Time  int64          `json:"time"` // in Unix milliseconds
	Kind  core.EventKind `json:"kind"`
	URL   string         `json:"url,omitempty"`
	Names []string       `json:"names,omitempty"`
	All   bool           `json:"all,omitempty"`
}

// record keeps a cache's history until it is closed.
func record(cache *core.Cache) (*history, error) {
	h := &history{}
	if _, err := cache.Subscribe(context.Background(), core.All(), h.addEvent); err != nil {
		return nil, err
	}
	go h.keepSampling(cache, cache.Stats().Total)
	return h, nil
}

func (h *history) keepSampling(cache *core.Cache, last core.Counts) {
	ticker := time.NewTicker(samplePause)
	defer ticker.Stop()
	for {
		select {
		case <-cache.Done():
			return
		case now := <-ticker.C:
			total := cache.Stats().Total
			h.addSample(sample{now.UnixMilli(), served(total) - served(last), total.Misses - last.Misses})
			last = total
		}
	}
}

func served(c core.Counts) int64 { return c.Hits + c.StaleHits + c.Collapsed }

func (h *history) addSample(s sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.samples = appendLast(h.samples, s, keptSamples)
}

func (h *history) addEvent(e core.Event) {
	shown := event{Time: time.Now().UnixMilli(), Kind: e.Kind, Names: e.Names, All: e.All}
	if e.Entry != nil {
		shown.URL = e.Entry.URL
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastID++
	shown.ID = h.lastID
	h.events = appendLast(h.events, shown, keptEvents)
}

func (h *history) snapshot() ([]sample, []event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.samples), slices.Clone(h.events)
}

// appendLast appends an item, and keeps the last limit items.
func appendLast[T any](items []T, item T, limit int) []T {
	return append(items[max(0, len(items)+1-limit):], item)
}
