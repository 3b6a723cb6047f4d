package storetest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

// ledger follows what a store tells Config.Observe.
type ledger struct {
	mu     sync.Mutex
	held   map[*store.Record]int64
	faults []string
}

func (l *ledger) observe(r *store.Record, change store.Change, bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, held := l.held[r]; held == (change == store.Entered) {
		l.faults = append(l.faults, fmt.Sprintf("change %d of %q: a record must enter once, before any other change", change, r.Key))
	}
	if l.held[r] += bytes; change == store.Entered || change == store.Grew {
		return
	}
	if l.held[r] != 0 {
		l.faults = append(l.faults, fmt.Sprintf("the bytes of %q add up to %d once it has left, want 0", r.Key, l.held[r]))
	}
	delete(l.held, r)
}

// records returns those in memory.
func (l *ledger) records() (records []*store.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for r := range l.held {
		records = append(records, r)
	}
	return records
}

func (l *ledger) count(picks func(*store.Record) bool) int {
	return len(slices.DeleteFunc(l.records(), func(r *store.Record) bool { return !picks(r) }))
}

func (l *ledger) holds(key string) bool {
	return l.count(func(r *store.Record) bool { return r.Key == key }) > 0
}

// load puts a record and reads it, since a shared store may copy it into memory at either step.
func (c *conn) load(r *store.Record) {
	c.Helper()
	c.put(r)
	c.getAt(r.Key, time.Now())
}

func checkMaxBytes(s *subject) {
	const limit = 64 << 10
	c := s.openWith(store.Config{MaxBytes: limit})
	for i := range 40 {
		size := 4 << 10
		if i == 30 {
			size = 2 * limit
		}
		c.load(c.record(strconv.Itoa(i), strings.Repeat("x", size)))
		var total int64
		for _, r := range c.memory.records() {
			total += r.Size()
		}
		if total > limit {
			c.Fatalf("the records in memory take %d bytes, and MaxBytes is %d", total, limit)
		}
	}
	c.add("small", "a full store makes room")
}

func checkMaxEntries(s *subject) {
	c := s.openWith(store.Config{MaxEntries: 3})
	for i := range 10 {
		c.add(strconv.Itoa(i), "body")
		if n := len(c.memory.records()); n > 3 {
			c.Fatalf("%d records are in memory, and MaxEntries is 3", n)
		}
	}
}

func checkMaxVariants(s *subject) {
	c := s.openWith(store.Config{MaxVariants: 3})
	for i := range 10 {
		r := c.record("key~"+strconv.Itoa(i), "body", "key")
		r.VariantOf = "key"
		c.load(r)
		if n := len(c.memory.records()); n > 3 {
			c.Fatalf("%d variants are in memory, and MaxVariants is 3", n)
		}
	}
}

func checkMaxTagged(s *subject) {
	c := s.openWith(store.Config{MaxTagged: map[string]int{"limited": 2}})
	other := c.add("other", "body", "unlimited")
	a := c.add("a", "body", "limited")
	c.add("b", "body", "limited")
	c.wantRecord(a)
	c.add("c", "body", "limited")
	if c.memory.holds("b") {
		c.Error("the least recently used record of a tag is still in memory, above MaxTagged")
	}
	c.wantRecord(a)
	c.wantRecord(other)
}

// Stats adds up what Observe is told, so each record must leave with the bytes that it brought.
func checkObserve(s *subject) {
	c := s.openWith(store.Config{MaxEntries: 4})
	for i := range 12 {
		r := c.record(strconv.Itoa(i%6), strings.Repeat("x", i), "tag"+strconv.Itoa(i%2))
		c.load(r)
		c.load(c.record(r.Key, "replacement", r.Tags...))
		if resizer, ok := c.raw.(store.Resizer); ok {
			resizer.Resized(r) // a request may still be sending a record that has been replaced
		}
	}
	c.invalidate("tag0")
	c.invalidate(store.Everything)
	_, err := c.raw.Purge(c.Context())
	c.must("Purge", err)
	if n := len(c.memory.records()); n > 0 {
		c.Errorf("Observe was not told that %d records left, although all were invalidated and purged", n)
	}
	c.memory.mu.Lock()
	defer c.memory.mu.Unlock()
	for _, fault := range c.memory.faults {
		c.Error("Observe: " + fault)
	}
}
