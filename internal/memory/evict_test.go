package memory

import (
	"container/list"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/response"
)

const (
	room     = 500
	bodySize = 1000
)

// eachLimit runs a test on stores with room for about as many records, by either limit.
func eachLimit(t *testing.T, test func(t *testing.T, s *checked)) {
	for name, cfg := range map[string]store.Config{
		"MaxEntries": {MaxBytes: 64 << 20, MaxEntries: room},
		"MaxBytes":   {MaxBytes: room * (newNode(&store.Record{Response: new(response.Response)}, 0, 0).size + bodySize + 64)},
	} {
		t.Run(name, func(t *testing.T) {
			s := newChecked(t, cfg)
			test(t, s)
			s.checkInvariants()
		})
	}
}

// request reads a key as the cache does, storing it on a miss. A key with a digest is personal.
func (s *checked) request(key string) (hit bool) {
	if s.get(key) != nil {
		return true
	}
	r := s.record(key, bodySize)
	r.Response.Personal = callerOf(r) != ""
	s.put(r)
	return false
}

// visit requests count keys of a pattern, each several times in a row.
func (s *checked) visit(pattern string, count, times int) {
	for n := range count * times {
		s.request(fmt.Sprintf(pattern, n/times))
	}
}

// holds counts the keys of a pattern that are stored, without reading them.
func (s *checked) holds(pattern string, count int) (held int) {
	for n := range count {
		if s.find(fmt.Sprintf(pattern, n)) != nil {
			held++
		}
	}
	return held
}

func TestScanLeavesThePagesThatWereRead(t *testing.T) {
	eachLimit(t, func(t *testing.T, s *checked) {
		const pages = room * 8 / 10
		s.visit("/page/%d", pages, 2)
		s.visit("/crawled/%d", 20*room, 1)
		assert.Equal(t, pages, s.holds("/page/%d", pages))
	})
}

func TestNewRecordCanBeReadAtOnce(t *testing.T) {
	eachLimit(t, func(t *testing.T, s *checked) {
		s.visit("/page/%d", 2*room, 1+maxReads)
		random := rand.New(rand.NewPCG(1, 2))
		for range 4 * room {
			r := s.record(fmt.Sprint("/new/", random.IntN(2*room)), bodySize<<random.IntN(10))
			r.Response.Personal = random.IntN(2) == 0
			s.put(r)
			require.Same(t, r, s.get(r.Key))
		}
	})
}

func TestSuccessorOfAPageInDemandSkipsProbation(t *testing.T) {
	for name, end := range map[string]func(s *checked){
		"replaced":    func(*checked) {},
		"invalidated": func(s *checked) { s.invalidate("/page") },
	} {
		t.Run(name, func(t *testing.T) {
			eachLimit(t, func(t *testing.T, s *checked) {
				s.request("/page")
				s.request("/page")
				s.visit("/crawled/%d", 2*room, 1)
				end(s)
				s.put(s.record("/page", bodySize))
				s.visit("/later/%d", 2*room, 1)
				assert.NotNil(t, s.get("/page"))
			})
		})
	}
}

func TestPersonalRecordsLeaveTheSharedPages(t *testing.T) {
	for name, c := range map[string]struct {
		pattern string
		pages   int
	}{
		"one caller":            {"/mine/%d#ann", room * 8 / 10},
		"one caller's variants": {"/mine#ann~%d", room * 8 / 10},
		"a digest for each":     {"#%d", room * 4 / 10},
	} {
		for _, reads := range []int{1, 2, 5} {
			t.Run(fmt.Sprintf("%s, read %d times", name, reads), func(t *testing.T) {
				eachLimit(t, func(t *testing.T, s *checked) {
					s.visit("/page/%d", c.pages, min(reads, 2))
					s.visit(c.pattern, 10*room, reads)
					assert.Equal(t, c.pages, s.holds("/page/%d", c.pages))
				})
			})
		}
	}
}

func TestCallersGetRoomInAStoreFullOfSharedPages(t *testing.T) {
	eachLimit(t, func(t *testing.T, s *checked) {
		const callers = room * 4 / 10
		s.visit("/crawled/%d", 2*room, 1)
		s.visit("/me#%d", callers, 2)
		s.visit("/later/%d", 2*room, 1)
		assert.Equal(t, callers, s.holds("/me#%d", callers))
	})
}

// lruHits counts the hits of an exact LRU cache on a trace.
func lruHits(trace []string) (hits int) {
	order, held := list.New(), map[string]*list.Element{}
	for _, key := range trace {
		if e := held[key]; e != nil {
			order.MoveToFront(e)
			hits++
		} else if held[key] = order.PushFront(key); order.Len() > room {
			oldest, _ := order.Remove(order.Back()).(string)
			delete(held, oldest)
		}
	}
	return hits
}

func TestHitRateAgainstLRU(t *testing.T) {
	const requests, urls = 60_000, 50 * room
	for name, c := range map[string]struct {
		key  func(n int, rank uint64) string
		gain float64 // in points, at least
	}{
		"Zipf":               {func(_ int, rank uint64) string { return fmt.Sprint(rank) }, 4},
		"Zipf of one caller": {func(_ int, rank uint64) string { return fmt.Sprint(rank, "#ann") }, 4},
		"Zipf that shifts":   {func(n int, rank uint64) string { return fmt.Sprint(n/(10*room), "/", rank) }, 0},
		"Zipf that drifts":   {func(n int, rank uint64) string { return fmt.Sprint(n/20 - int(rank)) }, 0},
		"Zipf and a crawler": {func(n int, rank uint64) string {
			if n%10 < 3 {
				return "/crawled/" + strconv.Itoa(n)
			}
			return fmt.Sprint(rank)
		}, 6},
	} {
		t.Run(name, func(t *testing.T) {
			s := newChecked(t, store.Config{MaxBytes: 64 << 20, MaxEntries: room})
			zipf, trace, hits := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, urls-1), make([]string, requests), 0
			for n := range trace {
				if trace[n] = c.key(n, zipf.Uint64()); s.request(trace[n]) {
					hits++
				}
			}
			ours, lru := 100*float64(hits)/requests, 100*float64(lruHits(trace))/requests
			t.Logf("%.1f%% against %.1f%%", ours, lru)
			assert.GreaterOrEqual(t, ours, lru+c.gain)
		})
	}
}
