package main

import (
	"context"
	"fmt"
	"os/exec"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/redisstore"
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
		limit := nanos(1)
		if size == kib {
			limit = 1.5
		}
		row(fmt.Sprintf("Redis hit, %d KiB, against a bare GET", size/kib), fmt.Sprintf("%v against %v: %.2f times", t[0], t[1], t[0]/t[1]),
			fmt.Sprint("at most ", float64(limit)), t[0]/t[1] <= limit)
	}

	near := hitting(redisstore.Config{Prefix: "near", NearCacheLag: time.Second}, document(kib))
	t := compare(near.get, hitting(redisstore.Config{}, document(kib)).get)
	near.mustHit()
	row("Near-cache hit, against the memory store", fmt.Sprintf("%v against %v: %.2f times", t[0], t[1], t[0]/t[1]), "at most 1.2", t[0]/t[1] <= 1.2)
}
