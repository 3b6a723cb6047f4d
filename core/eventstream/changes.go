package eventstream

import (
	"crypto/rand"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/routecache/routecache/core"
)

// changes remembers when each resource last changed, by a counter. A client's whole state is the
// last count that it saw, so a slow or absent client costs no memory and misses nothing.
type changes struct {
	resources []string // sorted
	// epoch begins each event ID, so that one from another instance or an earlier run is not
	// taken for a count of this one.
	epoch string

	mu        sync.Mutex
	count     uint64
	changedAt []uint64      // for each resource
	outdated  chan struct{} // closed and replaced at each change
}

func newChanges(resources []string) *changes {
	resources = slices.Compact(slices.Sorted(slices.Values(resources)))
	return &changes{
		resources: resources, epoch: rand.Text() + "-",
		changedAt: make([]uint64, len(resources)), outdated: make(chan struct{}),
	}
}

// note takes an event of the cache. Stored and Updated are no changes: a page's own fetch causes
// them, so it would fetch without end.
func (c *changes) note(event core.Event) {
	if event.Kind != core.Invalidated && event.Kind != core.Lost {
		return
	}
	all, names := event.All || event.Kind == core.Lost, event.Names
	if event.Entry != nil {
		names = event.Entry.Tags
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count++
	for i, resource := range c.resources {
		if all || slices.Contains(names, resource) {
			c.changedAt[i] = c.count
		}
	}
	close(c.outdated)
	c.outdated = make(chan struct{})
}

// update is what a client has to be told.
type update struct {
	Resources []string `json:"resources"`
	id        string
	outdated  <-chan struct{}
}

// since returns what has changed after the event with this ID: nothing for a new client, which has
// no ID, and everything if the ID is not one of ours.
func (c *changes) since(id string) update {
	digits, ours := strings.CutPrefix(id, c.epoch)
	seen, err := strconv.ParseUint(digits, 10, 64)

	c.mu.Lock()
	defer c.mu.Unlock()
	u := update{id: c.epoch + strconv.FormatUint(c.count, 10), outdated: c.outdated}
	if id == "" {
		return u
	}
	unknown := !ours || err != nil || seen > c.count
	for i, resource := range c.resources {
		if unknown || c.changedAt[i] > seen {
			u.Resources = append(u.Resources, resource)
		}
	}
	return u
}

// message returns the update as an event. With no resources it has no data, so a browser only
// keeps its ID.
func (u update) message() string {
	if len(u.Resources) == 0 {
		return "id: " + u.id + "\n\n"
	}
	data, _ := json.Marshal(u) // strings cannot fail
	return "id: " + u.id + "\nevent: change\ndata: " + string(data) + "\n\n"
}
