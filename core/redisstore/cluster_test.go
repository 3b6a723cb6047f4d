package redisstore_test

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

func TestCluster(t *testing.T) {
	nodes, addrs := redistest.StartCluster(t)
	join := func(t *testing.T) redis.UniversalClient {
		return closing(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, ReadTimeout: redistest.Patience}))
	}
	allKeys := func(t *testing.T) map[string]time.Duration {
		all := map[string]time.Duration{}
		for _, node := range nodes {
			maps.Copy(all, keys(t, node.Client(t)))
		}
		return all
	}

	t.Run("entries are spread, and all reached", func(t *testing.T) {
		db := new(database)
		a, b := db.start(t, join(t), patient), db.start(t, join(t), longLag)
		events := b.subscribe(core.Named("/items/0"))
		for id := range 100 {
			a.read(id)
			require.True(t, b.read(id).hit())
		}
		for _, node := range nodes {
			assert.NotEmpty(t, entryKeys(t, node.Client(t)))
		}
		entries, err := b.List(t.Context(), core.All())
		require.NoError(t, err)
		assert.Len(t, entries, 100)

		a.write(0)
		assert.Equal(t, core.Stored, (<-events).Kind)
		assert.Equal(t, core.Invalidated, (<-events).Kind)
		assert.EqualValues(t, 1, b.read(0).version)

		require.NoError(t, b.Clear(t.Context()))
		assert.Len(t, allKeys(t), 1, "only the ledger is left")
	})

	t.Run("acceptance", func(t *testing.T) { accept(t, join(t)) })

	t.Run("a node with entries dies", func(t *testing.T) {
		db, cfg := new(database), redisstore.Config{Prefix: "partial", Timeout: redistest.Patience}
		a, b := db.start(t, join(t), cfg), db.start(t, join(t), cfg)
		for id := range 30 {
			b.read(id)
		}
		for _, node := range nodes {
			if _, hasLedger := keys(t, node.Client(t))["partial:ledger"]; !hasLedger {
				node.Kill()
				break
			}
		}
		for id := range 30 {
			a.read(id)
			db.versions[id].Add(1)
			require.NoError(t, a.Invalidate(t.Context(), "items"), "the ledger is still there")
			assert.EqualValues(t, 1, b.read(id).version)
		}
		assert.Positive(t, a.Stats().Total.StoreErrors)

		for id := 30; !strings.Contains(b.read(id).status, "store-error"); id++ {
			require.Less(t, id, 100, "some entry belongs on the dead node")
		}
		reached, release := db.holdNextRead()
		early := b.beginRead(0)
		<-reached
		assert.Equal(t, a.write(0), b.read(0).version, "it joins no run from before the write")
		release()
		<-early
	})

	t.Run("reads alone open the breaker when all nodes die", func(t *testing.T) {
		a := new(database).start(t, join(t), redisstore.Config{})
		for _, node := range nodes {
			node.Kill()
		}
		assert.Equal(t, "fwd=uri-miss; detail=store-error", a.read(1).status)
		redistest.Await(t, "the ledger is probed in the background", func() bool {
			return a.calls.all.Load() >= a.calls.entries.Load()+2
		})
	})
}
