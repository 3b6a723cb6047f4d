package main

import (
	"context"
	"fmt"
	"net/http"
	"os/exec"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/ginmw"
	"github.com/routecache/routecache/internal/test/redistest"
)

func onRedis() {
	if _, err := exec.LookPath("redis-server"); err != nil {
		skipped("Redis", "redis-server is not installed")
		return
	}
	server := must(redistest.Launch())
	defer server.Close()
	rdb, ctx := redis.NewClient(&redis.Options{Addr: server.Addr}), context.Background()
	defer func() { check(rdb.Close()) }()

	redisCPU(rdb)

	var ends []func() error
	defer func() {
		for _, end := range ends {
			check(end())
		}
	}()
	hitting := func(cfg redisstore.Config, body []byte) *client {
		settings := roomy()
		if cfg.Prefix != "" {
			settings.Store = must(redisstore.New(rdb, cfg))
		}
		router, cache := cachedGin(settings, body)
		ends = append(ends, cache.Close)
		c := newClient(router, target).warm()
		check(cache.Invalidate(ctx, "another")) // after any write, a lookup has to read the entry's marks
		return c
	}

	for _, size := range []int{kib, 256 * kib} {
		body := document(size)
		check(rdb.Set(ctx, "bare", body, 0).Err())
		c := hitting(redisstore.Config{Prefix: fmt.Sprint(size)}, body)
		t := compare(c.get, func() { must(rdb.Get(ctx, "bare").Bytes()) })
		c.mustHit()
		row(fmt.Sprintf("Redis hit, %d KiB, against a bare GET", size/kib), fmt.Sprintf("%v against %v: %.2f times", t[0], t[1], t[0]/t[1]))
	}

	near := hitting(redisstore.Config{Prefix: "near", NearCacheLag: time.Second}, document(kib))
	t := compare(near.get, hitting(redisstore.Config{}, document(kib)).get)
	near.mustHit()
	row("Near-cache hit, against the memory store", fmt.Sprintf("%v against %v: %.2f times", t[0], t[1], t[0]/t[1]))
}

// redisCPU measures the processor time that the server spends on a request, with the events that it
// publishes. One client sends the requests in turn, so the server batches nothing.
func redisCPU(rdb *redis.Client) {
	const count = 500
	ctx, body := context.Background(), document(kib)
	cache := ginmw.New(core.Config{Store: must(redisstore.New(rdb, redisstore.Config{Prefix: "cpu", Timeout: time.Minute}))})
	defer func() { check(cache.Close()) }()
	router := gin.New()
	router.Use(cache.Gin())
	router.GET(path+"/:id", cache.Route(core.TTL(time.Hour), core.Tags("item:{id}")), serving(body))
	router.PUT(path+"/:id", cache.Route(core.Invalidates("item:{id}")), serving(nil))
	check(rdb.Set(ctx, "bare", body, 0).Err())

	used := func() nanos {
		cpu := must(rdb.InfoMap(ctx, "cpu").Result())["CPU"]
		return 1e9 * nanos(must(strconv.ParseFloat(cpu["used_cpu_sys"], 64))+must(strconv.ParseFloat(cpu["used_cpu_user"], 64)))
	}
	sampler := func(op func()) func() nanos {
		return func() nanos {
			before := used()
			timeEach(count, op)
			return (used() - before) / count
		}
	}
	hitting, missing, writing, id := newClient(router, path+"/0").warm(), newClient(router, path), newClient(router, path), 0
	writing.request.Method = http.MethodPut
	next := func(c *client) func() {
		return func() {
			id++
			c.getURI(path + "/" + strconv.Itoa(id))
		}
	}
	t := medians(21, sampler(func() { must(rdb.Get(ctx, "bare").Bytes()) }), sampler(hitting.get), sampler(next(missing)), sampler(next(writing)))
	hitting.mustHit()
	missing.get()
	missing.mustHit()
	for i, work := range []string{"a hit", "a miss", "a write"} {
		row("Redis's CPU time for "+work, fmt.Sprintf("%v against %v for a GET: %.1f times", t[i+1], t[0], t[i+1]/t[0]))
	}
}
