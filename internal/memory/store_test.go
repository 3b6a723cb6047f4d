package memory

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/response"
)

// ledger adds up what a store reports to its observer.
type ledger struct {
	entries, bytes int64
	evicted        map[*store.Record]bool
}

func (l *ledger) observe(r *store.Record, change store.Change, bytes int64) {
	l.bytes += bytes
	switch change {
	case store.Entered:
		l.entries++
	case store.Grew:
	case store.Evicted:
		l.evicted[r] = true
		fallthrough
	case store.Removed, store.Expired:
		l.entries--
	}
}

// checked is a store with the means to check it.
type checked struct {
	*Store
	t      *testing.T
	ledger ledger // guarded by Store.mu
}

func newChecked(t *testing.T, cfg store.Config) *checked {
	s := &checked{t: t, ledger: ledger{evicted: map[*store.Record]bool{}}}
	cfg.Observe = s.ledger.observe
	s.Store = New(cfg)
	t.Cleanup(func() {
		require.NoError(t, s.Close())
		s.checkInvariants()
		assert.Equal(t, s.marks.size(), s.bytes, "Close frees all but the marks")
	})
	return s
}

// checkInvariants recomputes all that the store keeps count of, and walks every list.
func (s *checked) checkInvariants() {
	s.mu.Lock()
	defer s.mu.Unlock()
	must := func(holds bool, invariant string) {
		if !holds {
			s.t.Fatal("broken invariant: " + invariant)
		}
	}

	var nodeTotal, heldTotal int64
	linked := map[*link]bool{}
	s.nodes.Range(func(hash uint64, n *node) bool {
		must(n.hash == hash && !n.detached.Load(), "a node in the map is attached, under its hash")
		must(n.size == n.measure(), "a node's size is up to date")
		must(n.links[0].group.tag == store.Everything, "a node's first link is that of Everything")
		var tags []string
		for i := range n.links {
			l := &n.links[i]
			must(l.node == n, "a link names its node")
			if linked[l] = true; i > 0 && l.group.timer == nil {
				tags = append(tags, l.group.tag)
			}
		}
		must(slices.Equal(tags, n.record.Tags), "a node is in the group of each of its tags")
		must((n.links[len(n.links)-1].group.timer == nil) == n.record.Expires.IsZero(), "a node that expires has a timer")
		must(n.queue.node == n && (n.queue.group == &s.probation || n.queue.group == &s.main), "a node is in a queue")
		must((n.caller.node == n) == n.record.Response.Personal, "a personal node is among its caller's")
		if linked[&n.queue] = true; n.caller.node == n {
			linked[&n.caller] = true
		}
		for h := n.holds; h != nil; h = h.next {
			heldTotal += h.holder.Size()
		}
		nodeTotal += n.size
		return true
	})

	groupTotal := int64(0)
	walk := func(g *group, bytes int64) {
		g.lock()
		defer g.unlock()
		count, size := 0, int64(0)
		for l := g.root.next; l != &g.root; l = l.next {
			must(l.next.prev == l && l.prev.next == l && l.group == g, "a list is linked both ways")
			must(linked[l], "a list holds only links of nodes in the map, each once")
			delete(linked, l)
			count++
			size += l.node.size
		}
		must(count == g.count, "a group's count is its length")
		must(size == g.bytes, "a group's bytes are those of its nodes")
		must(count > 0 || g.dead.Load() || bytes == 0, "an empty group is forgotten")
		must(g.limit == 0 || count <= g.limit, "a group is within its limit")
		if count > 0 {
			groupTotal += bytes
		}
	}
	for tag, g := range s.tagged {
		must(g.tag == tag && !g.dead.Load(), "a tag leads to its live group")
		walk(g, groupBytes)
	}
	for second, g := range s.expiring {
		must(g.second == second && g.timer != nil, "a second leads to its expiry group")
		walk(g, 2*groupBytes)
	}
	for _, g := range s.dead {
		must(g.dead.Load(), "only dead groups wait for a sweep")
		walk(g, groupBytes)
	}
	walk(&s.probation, 0)
	walk(&s.main, 0)
	for i := range s.callers {
		walk(&s.callers[i], 0)
	}
	must(len(linked) == 0, "every link is in a group that the store can reach")

	must(s.unswept.Load() == int64(len(s.dead)), "unswept counts the dead groups")
	must(len(s.dead) == 0 || s.sweeping, "dead groups have a sweeper")
	must(s.entries == s.nodes.Size() && int64(s.entries) == s.ledger.entries, "the map, the count and the observer agree on entries")
	must(nodeTotal == s.ledger.bytes, "the observer has been told of every byte")
	must(s.bytes == nodeTotal+heldTotal+groupTotal+s.marks.size()+s.ghosts.size(), "bytes is the sum of nodes, holders, groups, marks and ghosts")
	must(s.heldBytes == heldTotal && heldTotal <= s.cfg.MaxBytes/holdShare, "holders are within their share")
	must(s.bytes <= s.cfg.MaxBytes, "the store is within MaxBytes")
	must(s.cfg.MaxEntries == 0 || s.entries <= s.cfg.MaxEntries, "the store is within MaxEntries")
}

func (s *checked) record(key string, size int, tags ...string) *store.Record {
	return &store.Record{Key: key, Tags: tags, Stamp: s.Stamp(), Response: &response.Response{Content: response.Content{Body: make([]byte, size)}}}
}

func (s *checked) put(r *store.Record) store.Outcome {
	outcome, err := s.Put(s.t.Context(), r)
	assert.NoError(s.t, err)
	return outcome
}

func (s *checked) get(key string) *store.Record {
	r, _, err := s.Get(s.t.Context(), []byte(key), time.Now())
	assert.NoError(s.t, err)
	return r
}

func (s *checked) invalidate(tags ...string) uint64 {
	marks, err := s.Invalidate(s.t.Context(), tags)
	assert.NoError(s.t, err)
	return marks.Now.Seq
}

func (s *checked) wasEvicted(r *store.Record) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ledger.evicted[r]
}

const randomKeys = 400

func randomKey(random *rand.Rand) string { return fmt.Sprint("key", random.IntN(randomKeys)) }

func randomTag(random *rand.Rand) string { return fmt.Sprint("tag", random.IntN(30)) }

// randomRecord may have been read a few invalidations ago, be a variant, expire or be too large.
func (s *checked) randomRecord(random *rand.Rand) *store.Record {
	r := s.record(randomKey(random), random.IntN(1<<random.IntN(16)))
	r.Response.Personal = random.IntN(3) == 0
	for _, tag := range []string{"common", "limited", randomTag(random)} {
		if random.IntN(3) > 0 && (tag != "limited" || random.IntN(4) == 0) {
			r.Tags = append(r.Tags, tag)
		}
	}
	if random.IntN(8) == 0 {
		r.VariantOf = fmt.Sprint("key", random.IntN(3))
		r.Tags = append(r.Tags, r.VariantOf)
	}
	if random.IntN(2) == 0 {
		r.Expires = time.Now().Add(time.Duration(random.IntN(20_000)) * time.Millisecond)
	}
	if random.IntN(4) == 0 {
		r.Stamp.Seq -= min(r.Stamp.Seq, random.Uint64N(5))
	}
	return r
}

func randomInvalidation(random *rand.Rand) []string {
	switch random.IntN(50) {
	case 0:
		return []string{store.Everything}
	case 1:
		return []string{"common", "limited"}
	}
	return []string{randomTag(random), randomKey(random)}
}

var randomConfigs = map[string]store.Config{
	"roomy":       {MaxBytes: 64 << 20},
	"few bytes":   {MaxBytes: 24 << 10},
	"few entries": {MaxBytes: 1 << 20, MaxEntries: 100, MaxVariants: 2, MaxTagged: map[string]int{"limited": 5}},
}

// The model is a map of records and a map of marks, with nothing ever forgotten.
func TestRandomOperationsAgreeWithAModel(t *testing.T) {
	for name, cfg := range randomConfigs {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, random := newChecked(t, cfg), rand.New(rand.NewPCG(1, 2))
				records, marked, outcomes := map[string]*store.Record{}, map[string]uint64{}, map[store.Outcome]int{}
				valid := func(r *store.Record) bool {
					return !slices.ContainsFunc(append([]string{r.Key, store.Everything}, r.Tags...), func(tag string) bool { return marked[tag] > r.Stamp.Seq })
				}
				for step := range 6000 {
					switch op := random.IntN(100); {
					case op < 50:
						r := s.randomRecord(random)
						outcome := s.put(r)
						require.True(t, valid(r) || outcome == store.Outdated, "step %d: an outdated record was taken", step)
						require.True(t, outcome != store.Outdated || r.Stamp != s.Stamp(), "step %d: a current record was refused", step)
						if outcomes[outcome]++; outcome == store.TooLarge {
							delete(records, r.Key)
						} else if outcome != store.Outdated {
							records[r.Key] = r
						}
					case op < 90:
						key := randomKey(random)
						want := records[key]
						if want != nil && (!valid(want) || want.Expired(time.Now()) || s.wasEvicted(want)) {
							want = nil
						}
						require.Same(t, want, s.get(key), "step %d", step)
					case op < 94:
						tags := randomInvalidation(random)
						seq := s.invalidate(tags...)
						for _, tag := range tags {
							marked[tag] = seq
						}
					case op < 96:
						if r := s.get(randomKey(random)); r != nil {
							r.Response.Body = make([]byte, len(r.Response.Body)+random.IntN(2000))
							s.Resized(r)
						}
					case op < 97:
						if r := records[randomKey(random)]; r != nil {
							s.Remove(r)
							delete(records, r.Key)
						}
					case op < 98:
						_, err := s.Purge(t.Context())
						require.NoError(t, err)
					default:
						time.Sleep(time.Duration(random.IntN(1000)) * time.Millisecond)
					}
					s.checkInvariants()
				}
				assert.Subset(t, slices.Collect(maps.Keys(outcomes)), []store.Outcome{store.Added, store.Replaced, store.Outdated})
				assert.Equal(t, name != "roomy", len(s.ledger.evicted) > 0)
			})
		})
	}
}

func TestConcurrentOperationsKeepTheInvariants(t *testing.T) {
	for name, cfg := range randomConfigs {
		t.Run(name, func(t *testing.T) {
			s := newChecked(t, cfg)
			var commonMark atomic.Uint64
			var workers sync.WaitGroup
			for worker := range uint64(4) {
				workers.Go(func() {
					random := rand.New(rand.NewPCG(3, worker))
					for range 10_000 {
						switch op := random.IntN(500); {
						case op < 200:
							s.put(s.randomRecord(random))
						case op < 205:
							s.invalidate(randomInvalidation(random)...)
						case op == 205:
							commonMark.Store(s.invalidate("common"))
						default:
							mark := commonMark.Load()
							if r := s.get(randomKey(random)); r != nil && slices.Contains(r.Tags, "common") {
								assert.GreaterOrEqual(t, r.Stamp.Seq, mark, "a read found a record that had been invalidated")
							}
						}
					}
				})
			}
			workers.Wait()
			s.checkInvariants()
		})
	}
}

func TestLargeInvalidationTakesEffectAtOnceAndIsSweptLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newChecked(t, store.Config{MaxBytes: 64 << 20})
		for n := range 20 * sweepBatch {
			s.put(s.record(strconv.Itoa(n), 0, "all"))
		}
		s.invalidate("all")
		for n := range 20 * sweepBatch {
			require.Nil(t, s.get(strconv.Itoa(n)))
		}
		assert.Equal(t, store.Added, s.put(s.record("0", 0, "all")))
		s.checkInvariants()
		synctest.Wait()
		assert.Equal(t, 1, s.entries)
		assert.NotNil(t, s.get("0"))
	})
}

func TestEvictionTakesTheLeastRecentlyUsed(t *testing.T) {
	for name, cfg := range map[string]store.Config{
		"of the store": {MaxBytes: 1 << 20, MaxEntries: 3},
		"of a tag":     {MaxBytes: 1 << 20, MaxTagged: map[string]int{"tag": 3}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newChecked(t, cfg)
			for _, key := range []string{"a", "b", "c"} {
				s.put(s.record(key, 0, "tag"))
			}
			s.get("a")
			s.put(s.record("d", 0, "tag"))
			for key, kept := range map[string]bool{"a": true, "b": false, "c": true, "d": true} {
				assert.Equal(t, kept, s.get(key) != nil, key)
			}
			s.put(s.record("e", 0, "tag"))
			assert.NotNil(t, s.get("e"), "a new record gets in although all others have been read")
		})
	}
}
