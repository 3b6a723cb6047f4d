package storetest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
)

// reached reports whether a reading is at or past another. A new epoch is past everything.
func reached(now, then store.Stamp) bool { return now.Epoch != then.Epoch || now.Seq >= then.Seq }

// covers reports whether the i'th mark accounts for an invalidation at a reading.
func covers(marks store.Marks, i int, at store.Stamp) bool {
	return reached(store.Stamp{Epoch: marks.Now.Epoch, Seq: marks.Last[i]}, at)
}

func checkClock(s *subject) {
	c := s.open()
	before := c.marks().Now
	for range 3 {
		after := c.invalidate("tag").Now
		if reached(before, after) && before.Epoch == after.Epoch {
			c.Fatalf("Invalidate moved the clock from %+v to %+v, want a later reading", before, after)
		}
		if _, stamp := c.getAt("a", time.Now()); !reached(stamp, after) {
			c.Fatalf("Get read %+v after Invalidate had returned %+v", stamp, after)
		}
		if before = c.marks().Now; !reached(before, after) {
			c.Fatalf("Marks read %+v after Invalidate had returned %+v", before, after)
		}
	}
}

func checkMarks(s *subject) {
	c := s.open()
	first := c.invalidate("a").Now
	second := c.invalidate("b", "a", "b") // a tag may be given twice
	if !covers(second, 1, first) {
		c.Errorf("Invalidate = %+v, want the mark that it replaced, %d or later", second, first.Seq)
	}
	if slices.Max(second.Last) >= second.Now.Seq {
		c.Errorf("Invalidate = %+v, want the marks from before it", second)
	}
	marks := c.marks("untouched", "a", "b")
	if !covers(marks, 1, second.Now) || !covers(marks, 2, second.Now) {
		c.Errorf("Marks = %+v, want marks of %d or later for the last two tags", marks, second.Now.Seq)
	}
	if slices.Max(marks.Last) > marks.Now.Seq {
		c.Errorf("Marks = %+v, want no mark later than the clock", marks)
	}

	cleared := c.invalidate(store.Everything).Now
	if marks := c.marks("untouched"); !covers(marks, 0, cleared) {
		c.Errorf("Marks = %+v, want the mark of Everything, %d, for any tag", marks, cleared.Seq)
	}
	if marks := c.invalidate("other"); !covers(marks, 0, cleared) {
		c.Errorf("Invalidate = %+v, want the mark of Everything, %d, for any tag", marks, cleared.Seq)
	}
}

// endings are the ways to invalidate a record with the key "key" and the tags "first" and "last".
var endings = [][]string{{"first"}, {"last"}, {"other", "last"}, {"key"}, {store.Everything}}

func checkInvalidate(s *subject) {
	c := s.open()
	for i, tags := range endings {
		c.add("key", "body", "first", "last")
		bystander := c.add("bystander"+strconv.Itoa(i), "body", "firs", "first:")
		c.invalidate(tags...)
		c.wantGone("key", fmt.Sprintf("%q was invalidated", tags))
		if c.valid(bystander) {
			c.wantRecord(bystander)
		}
	}
	c.wantScan()
}

// A fill reads the clock, a write invalidates, and only then does the fill put its record.
func checkLateFill(s *subject) {
	c := s.open()
	for _, tags := range endings {
		late, unrelated := c.record("key", "old", "first", "last"), c.record("unrelated", "body", "tag")
		c.invalidate(tags...)
		c.put(late, store.Outdated)
		c.wantGone("key", fmt.Sprintf("it was stamped before %q was invalidated", tags))

		fresh := c.add("key", "new", "first", "last")
		c.put(late, store.Outdated)
		c.wantRecord(fresh)

		if c.valid(unrelated) {
			c.wantRecord(c.put(unrelated, store.Added, store.Replaced))
		}
	}
}

func checkForeignEpoch(s *subject) {
	c := s.open()
	now := c.marks().Now
	for _, stamp := range []store.Stamp{{}, {Epoch: now.Epoch + 1, Seq: now.Seq}, {Epoch: now.Epoch + 1, Seq: now.Seq + 100}} {
		r := c.record("a", "body")
		r.Stamp = stamp
		c.put(r, store.Outdated)
		c.wantGone("a", "its stamp is of another epoch")
	}
}

// A store that runs out of room for marks may not let the records that they ended come back.
func checkManyMarks(s *subject) {
	c := s.openWith(store.Config{MaxBytes: 64 << 10})
	c.add("stored", "old", "tag")
	late := c.record("late", "old", "tag")
	at := c.invalidate("tag").Now
	for batch := range 50 {
		tags := make([]string, 200)
		for i := range tags {
			tags[i] = fmt.Sprintf("other:%d:%d", batch, i)
		}
		c.invalidate(tags...)
	}
	_, err := c.raw.Purge(c.Context())
	c.must("Purge", err)
	if marks := c.marks("tag"); !covers(marks, 0, at) {
		c.Errorf("Marks = %+v after many other invalidations, want %d or later", marks, at.Seq)
	}
	c.wantGone("stored", "its tag was invalidated, before many others")
	c.put(late, store.Outdated)
}

const workers, rounds = 4, 100

// inParallel runs each step on a goroutine of its own, many times.
func (c *conn) inParallel(steps ...func() error) {
	c.Helper()
	errs := make([]error, len(steps))
	var running sync.WaitGroup
	for i, step := range steps {
		running.Go(func() {
			for n := 0; n < rounds && errs[i] == nil; n++ {
				errs[i] = step()
			}
		})
	}
	running.Wait()
	if err := errors.Join(errs...); err != nil {
		c.Fatal(err)
	}
}

// Two writes tell that they overlapped from the marks that each replaced.
func checkConcurrentInvalidations(s *subject) {
	c := s.open()
	var mu sync.Mutex
	replaced := map[store.Stamp]store.Marks{}
	c.inParallel(slices.Repeat([]func() error{func() error {
		marks, err := c.raw.Invalidate(c.Context(), []string{"tag"})
		mu.Lock()
		defer mu.Unlock()
		if _, seen := replaced[marks.Now]; seen && err == nil {
			return fmt.Errorf("two calls of Invalidate returned the reading %+v", marks.Now)
		}
		replaced[marks.Now] = marks
		return err
	}}, workers)...)
	for earlier := range replaced {
		for later, marks := range replaced {
			if earlier.Epoch == later.Epoch && earlier.Seq < later.Seq && !covers(marks, 0, earlier) {
				c.Fatalf("Invalidate = %+v, which misses the invalidation at %d", marks, earlier.Seq)
			}
		}
	}
}

func checkNoOldRead(s *subject) {
	c := s.open()
	raceReadsAndWrites(c, c)
}

// raceReadsAndWrites uses the store as a cache does, for a value that a writer keeps changing.
func raceReadsAndWrites(reader, writer *conn) {
	reader.Helper()
	ctx, tags := reader.Context(), []string{"tag"}
	var committed, acknowledged atomic.Int64
	write := func() error {
		version := committed.Add(1)
		_, err := writer.raw.Invalidate(ctx, tags)
		acknowledged.Store(version)
		return err
	}
	read := func() error {
		least := acknowledged.Load()
		r, stamp, err := reader.raw.Get(ctx, []byte("key"), time.Now())
		if err != nil {
			return err
		}
		if r == nil {
			r = NewRecord("key", strconv.AppendInt(nil, committed.Load(), 10))
			r.Tags, r.Stamp = tags, stamp
			_, err = reader.raw.Put(ctx, r)
			return err
		}
		version, err := strconv.ParseInt(string(r.Response.Body), 10, 64)
		if err == nil && version < least {
			return fmt.Errorf("a Get found version %d after the invalidation for version %d had returned", version, least)
		}
		return err
	}
	reader.inParallel(append(slices.Repeat([]func() error{read}, workers), write)...)
	reader.must("Get and Put", read())
	reader.must("Invalidate", write())
	reader.must("Get", read())
}
