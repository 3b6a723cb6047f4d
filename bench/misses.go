package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"runtime"
)

// miss times a browser's requests for new URLs. Each sample has a cache of its own, half filled
// before the timing starts, and a heap that was just collected.
func miss() {
	const budget = 32 << 20
	for _, size := range sizes {
		body, stored := document(size), budget/(size+kib)
		sample := func(app http.Handler) cost {
			c := newClient(app, target)
			requests, cancel := newURLs(2 * stored)
			defer cancel()
			op := func() {
				c.send(requests[c.next])
				c.next++
			}
			costOf(stored, op)
			runtime.GC()
			return costOf(stored, op)
		}
		ours := func(full bool) func() cost {
			return func() cost {
				cfg := roomy()
				if full {
					cfg.MaxBytes = budget
				}
				router, cache := cachedGin(cfg, body)
				defer cache.Close()
				t := sample(router)
				if total := cache.Stats().Total; total.Misses != int64(2*stored) || full != (total.Evictions >= int64(stored)) {
					check(errors.New("the sample did not store and evict as meant"))
				}
				return t
			}
		}
		t := medianCosts(rounds/3+1, ours(false), ours(true), func() cost {
			router, end := peerGin(body)
			defer end()
			return sample(router)
		})
		row(fmt.Sprintf("Miss and store, %d KiB, against the peer", size/kib),
			fmt.Sprintf("%v against %v: %s the cost", t[0].elapsed, t[2].elapsed, t[0].over(t[2])))
		row("The same in a full cache", fmt.Sprintf("%v: %s that with room", t[1].elapsed, t[1].over(t[0])))
	}
}

// newURLs returns requests for distinct URLs, each with a context of its own, as a server makes them.
func newURLs(count int) (requests []*http.Request, cancel func()) {
	browser, cancels := newBrowser(context.Background(), 0, anonymous), make([]func(), count)
	for n := range count {
		var ctx context.Context
		ctx, cancels[n] = context.WithCancel(context.Background())
		r := browser.WithContext(ctx)
		r.URL = new(url.URL)
		setURI(r, listing(n))
		requests = append(requests, r)
	}
	return requests, func() {
		for _, cancel := range cancels {
			cancel()
		}
	}
}
