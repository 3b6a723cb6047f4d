package main

import (
	"container/list"
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/maypok86/otter/v2"
)

const (
	traceLength = 500_000
	traceURLs   = 50_000
	traceRoom   = 1000
)

// hitRate sends traces through the whole middleware, and gives the same keys to an exact LRU and to otter.
func hitRate() {
	draw, random := zipf(0.9, traceURLs), rand.New(rand.NewPCG(9, 10))
	crawled := func(n int) int {
		if random.IntN(10) < 3 {
			return traceURLs + n
		}
		return draw()
	}
	shifting := func(every int) func(int) int {
		return func(n int) int { return n/every*traceURLs + draw() }
	}
	for _, t := range []struct {
		name string
		url  func(n int) int
	}{
		{"3 in 10 URLs seen once, the rest by Zipf", crawled},
		{"Zipf", func(int) int { return draw() }},
		{"Zipf, all URLs new every 50,000 requests", shifting(50_000)},
		{"Zipf, all URLs new every 10,000 requests", shifting(10_000)},
		{"Zipf, all URLs new every 3,000 requests", shifting(3000)},
	} {
		trace := make([]int, traceLength)
		for n := range trace {
			trace[n] = t.url(n)
		}
		percent := func(hits int) float64 { return 100 * float64(hits) / traceLength }
		ours, lru, otters := percent(ourHits(trace)), percent(lruHits(trace)), percent(otterHits(trace))
		row("Hit rate: "+t.name, fmt.Sprintf("%.1f%%; LRU %.1f%%, otter %.1f%%", ours, lru, otters))
	}
}

func ourHits(trace []int) int {
	cfg := roomy()
	cfg.MaxEntries = traceRoom
	router, cache := cachedGin(cfg, document(16))
	defer cache.Close()
	c, r := newClient(router, target), newBrowser(context.Background(), 0, anonymous)
	for _, n := range trace {
		setURI(r, listing(n))
		c.send(r)
	}
	return int(cache.Stats().Total.Hits)
}

func lruHits(trace []int) (hits int) {
	order, held := list.New(), map[int]*list.Element{}
	for _, n := range trace {
		if e := held[n]; e != nil {
			order.MoveToFront(e)
			hits++
		} else if held[n] = order.PushFront(n); order.Len() > traceRoom {
			oldest, _ := order.Remove(order.Back()).(int)
			delete(held, oldest)
		}
	}
	return hits
}

func otterHits(trace []int) (hits int) {
	// Upkeep runs in line, so that otter never holds more than the others.
	cache := must(otter.New(&otter.Options[int, bool]{MaximumSize: traceRoom, Executor: func(upkeep func()) { upkeep() }}))
	for _, n := range trace {
		if _, ok := cache.GetIfPresent(n); ok {
			hits++
		} else {
			cache.Set(n, true)
		}
	}
	return hits
}
