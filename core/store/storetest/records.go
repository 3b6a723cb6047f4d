package storetest

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/routecache/routecache/core/store"
)

func checkEmpty(s *subject) {
	c := s.open()
	c.wantGone("a", "none was put")
	c.wantScan()
}

func checkRoundTrip(s *subject) {
	c := s.open()
	var everyByte []byte
	for b := range 256 {
		everyByte = append(everyByte, byte(b))
	}
	long := "http://a.test/" + strings.Repeat("k", 8000)
	variant := c.record("http://a.test/a~variant", "variant", "/a", "http://a.test/a")
	variant.VariantOf, variant.Expires = "http://a.test/a", time.Now().Add(time.Hour).Truncate(time.Microsecond)
	var manyTags []string
	for i := range 256 {
		manyTags = append(manyTags, "tag:"+strconv.Itoa(i))
	}
	records := []*store.Record{
		variant,
		c.record("http://a.test/a", ""),
		c.record("http://a.test/A", string(everyByte)),
		c.record("http://a.test/{a}?b=*#[c]", "punctuation", "{a}", "a b", "/\xff\x00\n"),
		c.record(long+"1", "first"),
		c.record(long+"2", "second"),
		c.record("large", strings.Repeat("0123456789abcdef", 1<<16)),
		c.record("tagged", "tagged", manyTags...),
	}
	for _, r := range records {
		c.put(r, store.Added)
	}
	for _, r := range records {
		c.wantRecord(r)
	}
	c.wantGone(long, "only longer keys were put")
}

// The cache builds each key in a buffer that it uses again.
func checkKeyNotKept(s *subject) {
	c := s.open()
	r := c.put(c.record("a", "body"), store.Added)
	key := []byte("a")
	_, _, err := c.raw.Get(c.Context(), key, time.Now())
	c.must("Get", err)
	key[0] = 'b'
	c.wantGone("b", "none was put")
	c.wantRecord(r)
}

func checkReplace(s *subject) {
	c := s.open()
	c.add("a", "first", "old")
	second := c.put(c.record("a", "second", "new"), store.Replaced)
	c.wantRecord(second)
	c.wantScan("a")

	if c.invalidate("old"); c.valid(second) {
		c.wantRecord(second)
	}
	c.invalidate("new")
	c.wantGone("a", "the tag of its replacement was invalidated")
	c.add("a", "third", "new")
}

func checkExpiry(s *subject) {
	c := s.open()
	end := time.Now().Add(time.Hour).Truncate(time.Second)
	timed := c.record("timed", "body")
	timed.Expires = end
	c.put(timed, store.Added)
	c.add("lasting", "body")

	if r, _ := c.getAt("timed", end.Add(-time.Second)); r == nil {
		c.Error("Get found nothing a second before the record expires")
	}
	if r, _ := c.getAt("timed", end.Add(time.Millisecond)); r != nil {
		c.Error("Get found a record that has expired")
	}
	if r, _ := c.getAt("lasting", end.AddDate(10, 0, 0)); r == nil {
		c.Error("Get found nothing, although a zero Expires means never")
	}
}

// putDead leaves two records in the store that it must no longer show.
func (c *conn) putDead() {
	c.Helper()
	c.add("invalidated", "body", "dead")
	c.invalidate("dead")
	expired := c.record("expired", "body")
	expired.Expires = time.Now().Add(-time.Minute)
	c.put(expired)
}

func checkScan(s *subject) {
	c := s.open()
	c.putDead()
	want := map[string]*store.Record{}
	for _, key := range []string{"a", "b", "c"} {
		want[key] = c.add(key, "body of "+key, "tag")
	}
	c.wantScan("a", "b", "c")

	visits := 0
	c.must("Scan", c.raw.Scan(c.Context(), func(r *store.Record) bool {
		if visits++; !c.same(r, want[r.Key]) {
			c.Errorf("Scan's record %q differs from the one that was put", r.Key)
		}
		return false
	}))
	if visits != 1 {
		c.Errorf("Scan called visit %d times, although it returned false", visits)
	}

	done := make(chan error, 1)
	go func() {
		done <- c.raw.Scan(c.Context(), func(r *store.Record) bool {
			_, err := c.raw.Invalidate(c.Context(), []string{r.Key})
			return err == nil
		})
	}()
	select {
	case err := <-done:
		c.must("Scan", err)
	case <-time.After(patience):
		c.Fatal("Scan did not return when visit called the store; it must hold no lock")
	}
	c.wantScan()
}

func checkPurge(s *subject) {
	c := s.open()
	c.putDead()
	live := c.add("live", "body")
	for _, most := range []int{2, 0} {
		n, err := c.raw.Purge(c.Context())
		if c.must("Purge", err); n < 0 || n > most {
			c.Errorf("Purge counted %d records, and at most %d were dead", n, most)
		}
	}
	c.wantRecord(live)
	if held := c.memory.count(func(r *store.Record) bool { return r.Key != "live" }); held > 0 {
		c.Errorf("%d dead records are still in memory after Purge", held)
	}
}

// Requests in flight go on using a connection after Close. It may refuse them, but not panic.
func checkClose(s *subject) {
	c := s.open()
	r := c.add("a", "body", "tag")
	c.must("Close", c.close())
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	defer cancel()
	if _, err := c.raw.Invalidate(ctx, r.Tags); err != nil {
		c.Fatalf("Invalidate after Close: %v", err)
	}
	_, _ = c.raw.Marks(ctx, r.Tags)
	_, _ = c.raw.Put(ctx, r)
	if got, _, _ := c.raw.Get(ctx, []byte(r.Key), time.Now()); got != nil {
		c.Error("Get found a record that was invalidated after Close")
	}
}
