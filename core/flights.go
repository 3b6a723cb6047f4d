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
	for _, r := range c.engine.Reader.Running() {
		flights = append(flights, Flight{r.ID, r.Method, r.URL, r.Route, time.Since(r.Started), r.Waiters, r.Refresh})
	}
	slices.SortFunc(flights, func(a, b Flight) int { return cmp.Compare(a.ID, b.ID) })
	return flights
}

// Cancel ends the context of a flight's handler. Its clients get a 503, and nothing is stored.
// It returns false if the flight is over.
func (c *Cache) Cancel(id uint64) bool {
	return c.engine.Reader.Cancel(func(other uint64) bool { return other == id }) > 0
}

// CancelAll cancels every flight, and returns how many there were.
func (c *Cache) CancelAll() int {
	return c.engine.Reader.Cancel(func(uint64) bool { return true })
}
