package storetest

import (
	"bytes"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/routecache/routecache/core/store"
)

// subject is the store under test.
type subject struct {
	*testing.T
	store store.Store
}

// conn is a connection whose helpers end the test on an error.
type conn struct {
	*testing.T
	raw    store.Conn
	memory *ledger
	close  func() error
}

func (s *subject) open() *conn { return s.openWith(store.Config{}) }

func (s *subject) openWith(cfg store.Config) *conn {
	s.Helper()
	c := &conn{T: s.T, memory: &ledger{held: map[*store.Record]int64{}}}
	if cfg.MaxBytes == 0 {
		cfg.MaxBytes = 64 << 20
	}
	cfg.Observe, cfg.Logger = c.memory.observe, slog.New(slog.DiscardHandler)
	var err error
	c.raw, err = s.store.Open(cfg)
	c.must("Open", err)
	c.close = sync.OnceValue(c.raw.Close)
	s.Cleanup(func() { c.must("Close", c.close()) })
	return c
}

func (c *conn) must(method string, err error) {
	c.Helper()
	if err != nil {
		c.Fatalf("%s: %v", method, err)
	}
}

func (c *conn) getAt(key string, now time.Time) (*store.Record, store.Stamp) {
	c.Helper()
	r, stamp, err := c.raw.Get(c.Context(), []byte(key), now)
	c.must("Get", err)
	if stamp.Epoch == 0 {
		c.Fatalf("Get(%q) gave no reading of the clock", key)
	}
	return r, stamp
}

func (c *conn) marks(tags ...string) store.Marks {
	c.Helper()
	marks, err := c.raw.Marks(c.Context(), tags)
	return c.complete("Marks", tags, marks, err)
}

func (c *conn) invalidate(tags ...string) store.Marks {
	c.Helper()
	marks, err := c.raw.Invalidate(c.Context(), tags)
	return c.complete("Invalidate", tags, marks, err)
}

func (c *conn) complete(method string, tags []string, marks store.Marks, err error) store.Marks {
	c.Helper()
	c.must(method, err)
	if marks.Now.Epoch == 0 || len(marks.Last) != len(tags) {
		c.Fatalf("%s(%q) = %+v, want a reading and one mark for each tag", method, tags, marks)
	}
	return marks
}

// record returns a record stamped with the present reading.
func (c *conn) record(key, body string, tags ...string) *store.Record {
	c.Helper()
	r := NewRecord(key, []byte(body))
	r.Tags, r.Stamp = tags, c.marks().Now
	return r
}

var outcomeNames = map[store.Outcome]string{
	store.Outdated: "Outdated", store.TooLarge: "TooLarge", store.Added: "Added", store.Replaced: "Replaced",
}

// put stores r, and expects one of these outcomes if there are any.
func (c *conn) put(r *store.Record, want ...store.Outcome) *store.Record {
	c.Helper()
	got, err := c.raw.Put(c.Context(), r)
	c.must("Put", err)
	if len(want) > 0 && !slices.Contains(want, got) {
		c.Fatalf("Put(%q) = %s, want %s", r.Key, outcomeNames[got], outcomeNames[want[0]])
	}
	return r
}

// add stores a record under a free key, and reads it back.
func (c *conn) add(key, body string, tags ...string) *store.Record {
	c.Helper()
	r := c.put(c.record(key, body, tags...), store.Added)
	c.wantRecord(r)
	return r
}

func (c *conn) wantRecord(want *store.Record) {
	c.Helper()
	switch got, _ := c.getAt(want.Key, time.Now()); {
	case got == nil:
		c.Fatalf("Get(%q) found nothing, want the record that was put", want.Key)
	case !c.same(got, want):
		c.Fatalf("Get(%q) differs from the record that was put last", want.Key)
	}
}

func (c *conn) wantGone(key, because string) {
	c.Helper()
	if got, _ := c.getAt(key, time.Now()); got != nil {
		c.Fatalf("Get(%q) found a record although %s", key, because)
	}
}

// same compares two records in all that is stored of them.
func (c *conn) same(a, b *store.Record) bool {
	c.Helper()
	first, err := a.MarshalBinary()
	c.must("MarshalBinary", err)
	second, err := b.MarshalBinary()
	c.must("MarshalBinary", err)
	return bytes.Equal(first, second)
}

// valid applies the rule of validity to the marks that the store reports.
func (c *conn) valid(r *store.Record) bool {
	c.Helper()
	marks := c.marks(append(slices.Clip(r.Tags), r.Key)...)
	return marks.Now.Epoch == r.Stamp.Epoch && slices.Max(marks.Last) <= r.Stamp.Seq
}

// scan returns the keys that Scan visits, sorted.
func (c *conn) scan() []string {
	c.Helper()
	var keys []string
	c.must("Scan", c.raw.Scan(c.Context(), func(r *store.Record) bool {
		keys = append(keys, r.Key)
		return true
	}))
	slices.Sort(keys)
	return keys
}

func (c *conn) wantScan(want ...string) {
	c.Helper()
	if got := c.scan(); !slices.Equal(got, want) {
		c.Fatalf("Scan visited %q, want %q", got, want)
	}
}

// patience bounds a wait for something that a correct store does at once.
const patience = 10 * time.Second

// eventually tries until done returns true, for what a store may do in the background.
func (c *conn) eventually(failure string, done func() bool) {
	c.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			c.Fatal(failure)
		}
	}
}
