package store_test

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/nethttpmw"
)

// mapStore keeps encoded records in a map, which stands for a table in a database. Like a database,
// it has no use for the limits in store.Config, which concern memory.
type mapStore struct {
	mu      sync.Mutex
	records map[string][]byte
	marks   map[string]uint64
	clock   store.Stamp
}

func newMapStore() *mapStore {
	return &mapStore{records: map[string][]byte{}, marks: map[string]uint64{}, clock: store.Stamp{Epoch: 1}}
}

func (s *mapStore) Open(store.Config) (store.Conn, error) { return s, nil }

func (s *mapStore) Close() error { return nil }

func (s *mapStore) marksOf(tags []string) []uint64 {
	last := make([]uint64, len(tags))
	for i, tag := range tags {
		last[i] = max(s.marks[tag], s.marks[store.Everything])
	}
	return last
}

// valid is the one rule: nothing that the record carries was invalidated after its stamp.
func (s *mapStore) valid(r *store.Record) bool {
	last := s.marksOf(append([]string{r.Key}, r.Tags...))
	return r.Stamp.Epoch == s.clock.Epoch && slices.Max(last) <= r.Stamp.Seq
}

// live returns the record under key if it is valid and has not expired.
func (s *mapStore) live(key string, now time.Time) *store.Record {
	r := new(store.Record)
	if r.UnmarshalBinary(s.records[key]) != nil || r.Expired(now) || !s.valid(r) {
		return nil
	}
	return r
}

func (s *mapStore) Get(_ context.Context, key []byte, now time.Time) (*store.Record, store.Stamp, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.live(string(key), now), s.clock, nil
}

func (s *mapStore) Put(_ context.Context, r *store.Record) (store.Outcome, error) {
	data, err := r.MarshalBinary()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil || !s.valid(r) {
		return store.Outdated, err
	}
	outcome := store.Added
	if s.live(r.Key, time.Now()) != nil {
		outcome = store.Replaced
	}
	s.records[r.Key] = data
	return outcome, nil
}

func (s *mapStore) Marks(_ context.Context, tags []string) (store.Marks, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return store.Marks{Now: s.clock, Last: s.marksOf(tags)}, nil
}

func (s *mapStore) Invalidate(_ context.Context, tags []string) (store.Marks, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	replaced := s.marksOf(tags)
	s.clock.Seq++
	for _, tag := range tags {
		s.marks[tag] = s.clock.Seq
	}
	return store.Marks{Now: s.clock, Last: replaced}, nil
}

func (s *mapStore) Scan(ctx context.Context, visit func(*store.Record) bool) error {
	s.mu.Lock()
	keys := slices.Collect(maps.Keys(s.records))
	s.mu.Unlock()
	for _, key := range keys {
		if r, _, _ := s.Get(ctx, []byte(key), time.Now()); r != nil && !visit(r) {
			break
		}
	}
	return nil
}

func (s *mapStore) Purge(context.Context) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.records)
	maps.DeleteFunc(s.records, func(key string, _ []byte) bool { return s.live(key, time.Now()) == nil })
	return before - len(s.records), nil
}

// A whole store, at work in a cache.
func Example() {
	cache := nethttpmw.New(core.Config{Store: newMapStore()})
	defer cache.Close()

	name := "Ann"
	mux := http.NewServeMux()
	mux.Handle("GET /name", cache.Route()(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, name)
	})))
	mux.HandleFunc("PUT /name", func(http.ResponseWriter, *http.Request) { name = "Anna" })
	app := cache.Handler(mux)

	for _, method := range []string{"GET", "GET", "PUT", "GET"} {
		w := httptest.NewRecorder()
		app.ServeHTTP(w, httptest.NewRequest(method, "/name", nil))
		if method == http.MethodGet {
			fmt.Printf("%s (%s)\n", w.Body, w.Header().Get("Cache-Status"))
		}
	}
	// Output:
	// Ann (routecache; fwd=uri-miss; stored)
	// Ann (routecache; hit)
	// Anna (routecache; fwd=uri-miss; stored)
}
