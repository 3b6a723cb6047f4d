package core

import (
	"cmp"
	"slices"
	"time"
)

// Flight is a run of a handler in progress on this instance.
type Flight struct {
	ID uint64
	// Method, URL and Route are as in [Entry].
	Method, URL, Route string
	Age                time.Duration
	// Waiters counts the requests that wait for it, besides the one that runs it.
	Waiters int
	// Refresh is set for a background refresh.
	Refresh bool
}

// Flights lists the runs in progress, oldest first. A response that has turned out not to be
// shareable, such as an event stream, is no longer one of them.
func (c *Cache) Flights() []Flight {
	var flights []Flight
	for f, waiters := range c.flights.Snapshot() {
		d := &f.Details
		flights = append(flights, Flight{f.ID, d.method, d.url, d.route, time.Since(f.Started), waiters, d.refresh})
	}
	slices.SortFunc(flights, func(a, b Flight) int { return cmp.Compare(a.ID, b.ID) })
	return flights
}

// Cancel ends the context of a flight's handler. Its clients get a 503, and nothing is stored.
// It returns false if the flight is over.
func (c *Cache) Cancel(id uint64) bool {
	return c.cancel(func(f *run) bool { return f.ID == id }) > 0
}

// CancelAll cancels every flight, and returns how many there were.
func (c *Cache) CancelAll() int {
	return c.cancel(func(*run) bool { return true })
}

func (c *Cache) cancel(picks func(*run) bool) (count int) {
	for f := range c.flights.Snapshot() {
		if picks(f) && f.Cancel(&answer{then: giveUp}) {
			count++
		}
	}
	return count
}
