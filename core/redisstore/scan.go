package redisstore

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

const (
	scanCount = 1000 // keys that one SCAN looks at
	scanWidth = 8    // entries that are read at once
)

// Scan implements store.Conn.
func (c *conn) Scan(ctx context.Context, visit func(*store.Record) bool) error {
	now := time.Now()
	return c.eachEntry(ctx, "", func(found finding) bool {
		r := c.decode(found, now)
		return r == nil || visit(r)
	})
}

// Purge implements store.Conn. Redis itself frees what has expired.
func (c *conn) Purge(ctx context.Context) (int, error) {
	purged := 0
	_, _ = c.copies.Purge(ctx) // it fails only as the scan below will
	err := c.eachEntry(ctx, noRecord, func(found finding) bool {
		if found.state == dead {
			purged++
		}
		return true
	})
	return purged, err
}

// eachEntry looks up every entry once, and calls visit with one at a time until it returns false.
func (c *conn) eachEntry(ctx context.Context, have label, visit func(finding) bool) error {
	if c.health.suspect.Load() {
		return errUnavailable
	}
	ctx = remote.With(ctx, nil) // no request's budget would cover a whole scan
	keys, err := c.entryKeys(ctx)
	for ; err == nil && len(keys) > 0; keys = keys[min(scanWidth, len(keys)):] {
		var lookups errgroup.Group
		findings := make([]finding, min(scanWidth, len(keys)))
		for i := range findings {
			lookups.Go(func() (err error) {
				// lookupScript removes a dead entry by itself.
				if findings[i], err = c.lookup(ctx, keys[i], have); findings[i].state == dead && findings[i].label != "" {
					err = c.remove(ctx, keys[i], findings[i].label)
				}
				return err
			})
		}
		if err := lookups.Wait(); err != nil {
			return err
		}
		for _, found := range findings {
			if !visit(found) {
				return nil
			}
		}
		err = ctx.Err()
	}
	return err
}

func (c *conn) entryKeys(ctx context.Context) (keys []string, _ error) {
	servers, err := c.servers(ctx)
	if err != nil {
		return nil, err
	}
	seen := map[string]bool{} // SCAN may repeat a key
	for _, server := range servers {
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			from := cursor
			page, err := guarded(ctx, c, toAnyKey, func(ctx context.Context) (*redis.ScanCmd, error) {
				cmd := server.Scan(ctx, from, c.names.entryPattern(), scanCount)
				return cmd, cmd.Err()
			})
			if err != nil {
				return nil, err
			}
			var found []string
			found, cursor = page.Val()
			for _, key := range found {
				if !seen[key] {
					seen[key], keys = true, append(keys, key)
				}
			}
		}
	}
	return keys, nil
}

// servers returns a client for each server that holds keys.
func (c *conn) servers(ctx context.Context) ([]redis.Cmdable, error) {
	if c.cluster == nil {
		return []redis.Cmdable{c.client}, nil
	}
	return guarded(ctx, c, toAnyKey, func(ctx context.Context) (servers []redis.Cmdable, _ error) {
		var mu sync.Mutex
		err := c.cluster.ForEachMaster(ctx, func(_ context.Context, master *redis.Client) error {
			mu.Lock()
			defer mu.Unlock()
			servers = append(servers, master)
			return nil
		})
		return servers, err
	})
}
