package main

import (
	"errors"
	"fmt"
	"net/http"
	"runtime"
)

// flat is how much a cost may grow and still count as not rising.
const flat = 1.25

// miss times requests for new URLs. Each sample has a cache of its own, and starts from a heap
// that was just collected.
func miss() {
	for _, size := range sizes {
		body, stored := document(size), (32<<20)/(size+kib)
		uris := make([]string, 2*stored)
		for i := range uris {
			uris[i] = numbered(i)
		}
		sample := func(app http.Handler) nanos {
			op := newClient(app, target).cycling(uris, -1)
			timeEach(stored, op)
			runtime.GC()
			return timeEach(stored, op)
		}
		ours := func(full bool) func() nanos {
			return func() nanos {
				cfg := roomy()
				if full {
					cfg.MaxBytes = 32 << 20
				}
				router, cache := cachedGin(cfg, body)
				defer cache.Close()
				t := sample(router)
				if total := cache.Stats().Total; total.Misses != int64(len(uris)) || full != (total.Evictions >= int64(stored)) {
					check(errors.New("the sample did not store and evict as meant"))
				}
				return t
			}
		}
		t := medians(rounds/3+1, ours(false), ours(true), func() nanos {
			router, end := peerGin(body)
			defer end()
			return sample(router)
		})
		row(fmt.Sprintf("Miss and store, %d KiB, against the peer", size/kib),
			fmt.Sprintf("%v against %v: %.2f times", t[0], t[2], t[0]/t[2]), "at most 1", t[0] <= t[2])
		row("The same in a full cache", fmt.Sprintf("%v: %.2f times that with room", t[1], t[1]/t[0]),
			fmt.Sprint("at most ", flat), t[1]/t[0] <= flat)
	}
}
