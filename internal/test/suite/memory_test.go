package suite

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func liveHeapBytes() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestHeapStaysWithinTheBudget(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		const budget = 1 << 20
		a := e.app(core.Config{MaxBytes: budget, Logger: slog.New(slog.DiscardHandler)})
		a.get("/search", plainOK(strings.Repeat("x", 1000)), core.TTL(time.Hour))
		router := a.handler()
		search := func(n int) reply {
			return callDirectly(router, httptest.NewRequest(http.MethodGet, fmt.Sprint("/search?q=", n), nil))
		}
		before := liveHeapBytes()
		for n := range 10_000 {
			search(n)
			if n%50 == 0 {
				search(0)
			}
		}
		assert.LessOrEqual(t, liveHeapBytes()-before, int64(budget*3/2))
		assert.LessOrEqual(t, a.cache.Stats().Total.Bytes, int64(budget))
		assert.EqualValues(t, 10_000, a.cache.Stats().Total.Misses, "the entry in steady use was never evicted")
		assert.True(t, search(9_999).hit())
		assert.False(t, search(1).hit())
	}, memoryOnly)
}

func TestHugeBodyPassesWholeWithoutBeingHeld(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		const chunks = 50
		chunk, sent, held := randomBody(2, 1e6), sha256.New(), make(chan int64, 1)
		a := e.app(core.Config{MaxBytes: 1 << 20})
		a.get("/huge", func(c *call) {
			before := liveHeapBytes()
			for range chunks {
				_, _ = io.MultiWriter(sent, c.w).Write(chunk)
			}
			held <- liveHeapBytes() - before
		})

		got, err := a.started().client.Do(a.request(http.MethodGet, "/huge", ""))
		require.NoError(t, err)
		defer got.Body.Close()
		received := sha256.New()
		size, err := io.Copy(received, got.Body)
		require.NoError(t, err)
		assert.Less(t, <-held, int64(1<<20))
		assert.EqualValues(t, chunks*len(chunk), size)
		assert.Equal(t, sent.Sum(nil), received.Sum(nil))
		assert.Equal(t, "too-large", reply{header: got.Header}.detail())
	}, memoryOnly)
}

func TestMaxBodyBytesIsExact(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxBodyBytes: 1000})
		a.get("/{size}", func(c *call) {
			if c.r.URL.RawQuery == "announced" {
				c.w.Header().Set("Content-Length", c.param("size"))
			}
			size, _ := strconv.Atoi(c.param("size"))
			for chunk := range slices.Chunk(randomBody(3, size), 300) {
				_, _ = c.w.Write(chunk)
			}
		})
		for _, query := range []string{"", "announced"} {
			for size, second := range map[int]string{1000: "hit", 1001: "fwd=uri-miss; detail=too-large"} {
				target := fmt.Sprintf("/%d?%s", size, query)
				assert.Equal(t, string(randomBody(3, size)), a.fetch(target).body)
				assert.Equal(t, second, a.fetch(target).cacheStatus())
			}
		}
	})
}

func TestEntryAboveTheBudgetEvictsNothing(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a, large := e.app(core.Config{MaxBytes: 64 << 10}), strings.Repeat("x", 100<<10)
		a.get("/small", plainOK("small"))
		a.get("/large", plainOK(large))
		a.warmAll("/small")
		got := a.fetch("/large")
		assert.Len(t, got.body, len(large))
		assert.Equal(t, "too-large", got.detail())
		assert.True(t, a.fetch("/small").hit())
	}, memoryOnly)
}

func TestVariantsOfAKeyAreCapped(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", inLanguage(new(counter)))
		for n := range 100 {
			a.fetch("/a", fmt.Sprint("Accept-Language: l", n))
		}
		assert.EqualValues(t, 1+64, a.cache.Stats().Total.Entries)
		assert.True(t, a.fetch("/a", "Accept-Language: l99").hit())
	}, memoryOnly)
}

func TestTagsOfAnEntryAreCapped(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{tags}", func(c *call) {
			count, _ := strconv.Atoi(c.param("tags"))
			for n := range count {
				a.cache.AddTags(c.ctx, fmt.Sprint("row:", n))
			}
			plainOK("a")(c)
		})
		a.warmAll("/255") // its path is one more
		a.fetch("/256")
		assert.Equal(t, "fwd=uri-miss; detail=too-many-tags", a.fetch("/256").cacheStatus())
	})
}

func TestExpiredEntriesAreFreedWithoutTraffic(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{id}", plainOK("a"), core.StaleIfError(time.Minute))
		a.warmAll("/1", "/2")
		time.Sleep(2*time.Minute - time.Second)
		assert.EqualValues(t, 2, a.cache.Stats().Total.Entries)
		time.Sleep(3 * time.Second)
		assert.Zero(t, a.cache.Stats().Total.Entries)
		assert.Zero(t, a.cache.Stats().Total.Bytes)
	}, memoryOnly)
}
