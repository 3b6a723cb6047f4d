package redisstore_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

// crowd reads items on an instance from many goroutines, until stop is called.
func (in *instance) crowd(callers, items int) (stop func()) {
	var ended atomic.Bool
	var started, running sync.WaitGroup
	started.Add(callers)
	for caller := range callers {
		running.Go(func() {
			started.Done()
			for n := caller; !ended.Load(); n++ {
				in.read(n % items)
				time.Sleep(time.Duration(callers) * 250 * time.Microsecond) // it is the pool that must be short, not the processor
			}
		})
	}
	started.Wait()
	return sync.OnceFunc(func() {
		ended.Store(true)
		running.Wait()
	})
}

func TestFormerMasterAnswersNothingAfterASwitchOver(t *testing.T) {
	const readers = 8
	master, replica := redistest.StartPair(t)
	link, db := redistest.NewLink(t, master), new(database)
	a, b := db.start(t, connect(t, link.Addr), patient), db.start(t, connect(t, link.Addr), patient)
	b.awaitHit(0)
	link.Delay(10 * time.Millisecond) // so that the readers need a connection each
	stop := b.crowd(3*readers, 2)
	redistest.Await(t, "the pool has grown", func() bool { return link.Dials.Load() > readers })
	stop()
	link.Delay(0)

	redistest.SwitchOver(t, link, master, replica)
	require.NotEmpty(t, entryKeys(t, master.Client(t)), "the former master still has the entries")
	for range 3 {
		version := a.write(0)
		var reads []<-chan answer
		for range 4 * readers {
			reads = append(reads, b.beginRead(0))
		}
		for _, read := range reads {
			assert.Equal(t, version, (<-read).version)
		}
		assert.Equal(t, version, b.awaitHit(0).version)
	}
	assert.Zero(t, a.Stats().Total.StoreErrors, "the invalidation has found the new master at once")
}

func TestInvalidationsGoFirstOnACluster(t *testing.T) {
	nodes, addrs := redistest.StartCluster(t)
	join := func() redis.UniversalClient {
		return closing(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, PoolSize: 4, ReadTimeout: redistest.Patience}))
	}
	// With a shorter time-out, a busy machine could fail an invalidation by itself.
	config := func(prefix string) redisstore.Config {
		return redisstore.Config{Prefix: prefix, Timeout: 2 * time.Second}
	}
	invalidate := func(t *testing.T, in *instance, until func() bool) {
		for n := 0; n < 20 || !until(); n++ {
			require.NoError(t, in.Invalidate(t.Context(), fmt.Sprint("other:", n)))
			time.Sleep(10 * time.Millisecond)
		}
	}

	t.Run("in a crowd", func(t *testing.T) {
		client := join()
		client.AddHook(&latency{delay: 50 * time.Millisecond}) // so that the pool cannot serve them all in time
		a := new(database).start(t, client, config("crowd"))
		defer a.crowd(2000, 200)()
		begun := time.Now() // calls of each kind must have time to run out
		invalidate(t, a, func() bool { return a.Stats().Total.StoreErrors > 0 && time.Since(begun) > 3*config("").Timeout })
	})

	t.Run("while a node without the ledger stalls", func(t *testing.T) {
		a := new(database).start(t, join(), config("stall"))
		for id := range 30 {
			a.read(id)
		}
		for _, node := range nodes {
			if admin := node.Client(t); keys(t, admin)["stall:ledger"] == 0 {
				require.NoError(t, admin.Do(t.Context(), "CLIENT", "PAUSE", redistest.Patience.Milliseconds(), "WRITE").Err())
				defer admin.ClientUnpause(t.Context())
				break
			}
		}
		defer a.crowd(100, 30)()
		invalidate(t, a, func() bool { return a.Stats().Total.StoreErrors > 0 })
		assert.Contains(t, a.log.String(), "a Redis node has failed")
		assert.NotContains(t, a.log.String(), "Redis is unavailable")
	})
}

func TestUserWithoutChannelsIsWarnedOnce(t *testing.T) {
	server, db, ctx := redistest.Start(t), new(database), t.Context()
	admin, link := server.Client(t), redistest.NewLink(t, server)
	require.NoError(t, admin.Do(ctx, "ACL", "SETUSER", "app", "on", ">secret", "~routecache:*", "+@all", "resetchannels").Err())
	client := closing(t, redis.NewClient(&redis.Options{Addr: link.Addr, Username: "app", Password: "secret"}))
	a := db.start(t, client, redisstore.Config{Timeout: redistest.Patience, NearCacheLag: time.Second})
	_, err := a.Subscribe(ctx, core.All(), func(core.Event) {})
	require.NoError(t, err)
	for begun := time.Now(); time.Since(begun) < time.Second; {
		require.Equal(t, a.write(1), a.awaitHit(1).version)
	}
	assert.Equal(t, 1, strings.Count(a.log.String(), "\n"), a.log)
	assert.Contains(t, a.log.String(), "&routecache:*")
	assert.LessOrEqual(t, link.Dials.Load(), int64(7), "a few for the pools, and one for each channel")
	assert.Zero(t, a.Stats().Total.StoreErrors)
}

func TestPlainClientOnAClusterOfOneShard(t *testing.T) {
	nodes, _ := redistest.StartShards(t, 1)
	db := new(database)
	a, b := db.start(t, connect(t, nodes[0].Addr), patient), db.start(t, connect(t, nodes[0].Addr), patient)
	assert.Equal(t, answer{0, "fwd=uri-miss; stored"}, a.read(1))
	assert.True(t, a.read(1).hit())
	assert.True(t, b.read(1).hit())
	assert.Equal(t, a.write(1), b.read(1).version)
	assert.Zero(t, a.Stats().Total.StoreErrors+b.Stats().Total.StoreErrors)

	t.Run("acceptance", func(t *testing.T) { accept(t, connect(t, nodes[0].Addr)) })
}
