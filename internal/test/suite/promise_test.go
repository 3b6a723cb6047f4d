package suite

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// promiseTrial checks the promise of invalidation under random traffic: once a write has begun to
// answer, or Invalidate has returned, no read that starts later gets an older version.
//
// It has a few records, each with a version and several routes that show it. A handler reads the
// version first and is slow afterwards, so writes often overtake it.
type promiseTrial struct {
	*app
	records [3]struct {
		version  atomic.Int64
		promised atomic.Int64 // the latest version that a writer has been told is in effect
	}

	mu       sync.Mutex
	outcomes map[string]int
	oldReads []string
}

var promiseViews = []string{"/own/%d", "/own/%d?page=2", "/related/%d", "/tagged/%d", "/late/%d", "/varied/%d", "/unstored/%d"}

func newPromiseTrial(e env) *promiseTrial {
	p := &promiseTrial{outcomes: map[string]int{}}
	resources := map[string]core.Resource{}
	for id := range p.records {
		related := fmt.Sprint("related", id)
		resources[fmt.Sprint("record", id)] = core.Resource{Paths: []string{fmt.Sprint("/own/", id)}, Related: []string{related}}
		resources[related] = core.Resource{Paths: []string{fmt.Sprint("/related/", id)}}
	}
	p.app = e.app(core.Config{Resources: resources, Logger: slog.New(slog.DiscardHandler), Defaults: []core.Option{
		core.TTL(10 * time.Millisecond), core.StaleWhileRevalidate(30 * time.Millisecond), core.StaleIfError(time.Hour),
	}})
	tagged := core.Tags("record{id}")
	p.get("/own/{id}", p.show)
	p.get("/related/{id}", p.show)
	p.get("/tagged/{id}", p.show, tagged)
	p.get("/unstored/{id}", p.show, tagged, core.TTL(0), core.StaleWhileRevalidate(0), core.StaleIfError(0))
	p.get("/late/{id}", func(c *call) {
		p.show(c)
		p.cache.AddTags(c.ctx, "record"+c.param("id"))
	})
	p.get("/varied/{id}", func(c *call) {
		c.w.Header().Set("Vary", "Accept-Language")
		p.show(c)
	}, tagged)
	p.handle(http.MethodPatch, "/own/{id}", p.update)
	p.handle(http.MethodPatch, "/admin/{id}", p.update, p.route(core.Invalidates("record{id}")))
	return p
}

func (p *promiseTrial) show(c *call) {
	id, _ := strconv.Atoi(c.param("id"))
	status, _ := strconv.Atoi(c.r.Header.Get("X-Status"))
	delay, _ := time.ParseDuration(c.r.Header.Get("X-Delay"))
	version := p.records[id].version.Load()
	time.Sleep(delay)
	c.text(status, "%d", version)
}

// update answers well before it returns.
func (p *promiseTrial) update(c *call) {
	id, _ := strconv.Atoi(c.param("id"))
	c.w.Header().Set("X-Version", fmt.Sprint(p.records[id].version.Add(1)))
	_ = http.NewResponseController(c.w).Flush()
	time.Sleep(5 * time.Millisecond)
}

// write changes a record in one of four ways. Each record has one writer.
func (p *promiseTrial) write(id int, random *rand.Rand) {
	record := &p.records[id]
	switch way := random.IntN(10); {
	case way < 6:
		target := fmt.Sprint([]string{"/own/", "/admin/"}[way%2], id)
		begun, err := p.started().client.Do(p.request(http.MethodPatch, target, ""))
		if assert.NoError(p.t, err) {
			version, _ := strconv.ParseInt(begun.Header.Get("X-Version"), 10, 64)
			record.promised.Store(version)
			_, _ = io.Copy(io.Discard, begun.Body)
			begun.Body.Close()
		}
	case way < 9:
		version := record.version.Add(1)
		assert.NoError(p.t, p.cache.Invalidate(p.t.Context(), fmt.Sprint("record", id)))
		record.promised.Store(version)
	default:
		version := record.version.Add(1)
		assert.NoError(p.t, p.cache.Clear(p.t.Context()))
		record.promised.Store(version)
	}
}

func (p *promiseTrial) read(random *rand.Rand) {
	id, status := random.IntN(len(p.records)), http.StatusOK
	if random.IntN(6) == 0 {
		status = http.StatusInternalServerError
	}
	target := fmt.Sprintf(promiseViews[random.IntN(len(promiseViews))], id)
	promised := p.records[id].promised.Load()
	got := p.started().try(p.request(http.MethodGet, target, "",
		fmt.Sprint("X-Status: ", status), fmt.Sprintf("X-Delay: %dms", random.IntN(20)), fmt.Sprint("Accept-Language: l", random.IntN(2))))
	version, err := strconv.ParseInt(got.body, 10, 64)
	assert.NoError(p.t, errors.Join(got.err, err))

	p.mu.Lock()
	defer p.mu.Unlock()
	p.outcomes[got.cacheStatus()]++
	if version < promised {
		p.oldReads = append(p.oldReads, fmt.Sprintf("%s gave v%d after v%d (%s)", target, version, promised, got.cacheStatus()))
	}
}

// untaken lists the ways by which an old version could come, and which the traffic has yet to take.
func (p *promiseTrial) untaken() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	ways := slices.DeleteFunc([]string{
		"hit", "hit; ttl=-1; detail=stale", "fwd=uri-miss; collapsed", "fwd=uri-miss; detail=invalidated",
		"fwd=vary-miss; stored", "fwd=stale; fwd-status=500; detail=stale-if-error",
	}, func(way string) bool { return p.outcomes[way] > 0 })
	if p.cache.Stats().Total.Refreshes == 0 {
		ways = append(ways, "a refresh")
	}
	return ways
}

func TestNoReadIsOlderThanAnEarlierWrite(t *testing.T) {
	// A seed fixes the requests but not how they interleave, so the readers go on past their share
	// until every way has been taken.
	const readers, share, limit = 16, 100, 5000
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				p := newPromiseTrial(e)
				var reading, writing sync.WaitGroup
				var over atomic.Bool
				var reads atomic.Int64
				for id := range p.records {
					random := rand.New(rand.NewPCG(seed, uint64(readers+id)))
					writing.Go(func() {
						for !over.Load() {
							time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
							p.write(id, random)
						}
					})
				}
				for reader := range uint64(readers) {
					random := rand.New(rand.NewPCG(seed, reader))
					reading.Go(func() {
						for n := 0; n < share || n < limit && len(p.untaken()) > 0; n++ {
							time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
							p.read(random)
							reads.Add(1)
						}
					})
				}
				reading.Wait()
				over.Store(true)
				writing.Wait()
				time.Sleep(time.Second) // for the last refreshes

				assert.Empty(t, p.oldReads[:min(len(p.oldReads), 3)], "%d of %d reads were old", len(p.oldReads), reads.Load())
				assert.Empty(t, p.untaken(), "not taken in %d reads", reads.Load())
			})
		})
	}
}
