package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/ginmw"
)

// invalidate times one call on a resource with few entries and with many, in caches of one size so
// that the processor's caches are equally cold. Then it times hits on another route while the
// entries are freed.
func invalidate() {
	const few, many, samples = 1000, 1_000_000, 3
	var hits []nanos
	var forFew, forMany []nanos
	for range samples {
		router, cache := cachedGin(roomy(), document(16))
		router.GET("/few", cache.Route(core.TTL(time.Hour), core.Tags("few")), serving(document(16)))
		router.GET("/other", cache.Route(core.TTL(time.Hour)), serving(document(kib)))
		other, c := newClient(router, "/other").warm(), newClient(router, target)
		for i := range few {
			c.getURI(fmt.Sprint("/few?n=", i))
		}
		fill(router, many)
		runtime.GC()
		drop := func(name string) nanos {
			return timeEach(1, func() { check(cache.Invalidate(context.Background(), name)) })
		}
		drop("nothing")
		forFew = append(forFew, drop("few"))
		for cache.Stats().Total.Entries > many+1 {
			runtime.Gosched()
		}
		forMany = append(forMany, drop("items"))
		for cache.Stats().Total.Entries > 1 {
			for range 1000 {
				hits = append(hits, timeEach(1, other.get))
			}
		}
		other.mustHit()
		check(cache.Close())
	}
	slices.Sort(forFew)
	slices.Sort(forMany)
	slices.Sort(hits)
	small, large, tail := forFew[samples/2], forMany[samples/2], hits[len(hits)*999/1000]
	row("Invalidating a resource of 1,000 entries, and of 1,000,000", fmt.Sprintf("%v and %v", small, large))
	row("Hits while those are freed", fmt.Sprintf("median %v, 99.9%% within %v", hits[len(hits)/2], tail))
}

// scale times the same 1,000 URLs in applications of two sizes.
func scale() {
	const asked = 1000
	type size struct{ entries, routes, resources int }
	base := size{10_000, 100, 100}
	var caches []*ginmw.Cache
	build := func(s size) (read, write func()) {
		cfg := roomy()
		for i := range s.resources {
			cfg.Resources[fmt.Sprint("r", i)] = core.Resource{Paths: []string{fmt.Sprintf("/r%d/:id", i)}}
		}
		router, cache := cachedGin(cfg, document(kib))
		caches = append(caches, cache)
		for i := range s.routes {
			router.GET(fmt.Sprintf("/r%d/:id", i), cache.Route(core.TTL(time.Hour)), serving(document(kib)))
			router.PUT(fmt.Sprintf("/r%d/:id", i), func(*gin.Context) {})
			newClient(router, fmt.Sprintf("/r%d/1", i)).warm()
		}
		writer, reader := newClient(router, "/r7/1"), newClient(router, "/r7/1")
		writer.request.Method = "PUT"
		return newClient(router, target).cycling(fill(router, s.entries)[:asked], 0), func() {
			writer.get()
			reader.get()
		}
	}
	read, write := build(base)
	for _, larger := range []struct {
		what string
		size
	}{
		{"100,000 entries against 10,000", size{10 * base.entries, base.routes, base.resources}},
		{"1,000 routes against 100", size{base.entries, 10 * base.routes, base.resources}},
		{"1,000 resources against 100", size{base.entries, base.routes, 10 * base.resources}},
	} {
		moreRead, moreWrite := build(larger.size)
		t := compare(read, moreRead, write, moreWrite)
		row(larger.what, fmt.Sprintf("a hit %.2f times, a write and a miss %.2f times", t[1]/t[0], t[3]/t[2]))
	}
	for _, cache := range caches {
		check(cache.Close())
	}
}
