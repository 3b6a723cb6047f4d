package redisstore_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/core/store/storetest"
	"github.com/routecache/routecache/internal/test/redistest"
)

func TestAcceptance(t *testing.T) { accept(t, connect(t, redistest.Start(t).Addr)) }

func accept(t *testing.T, client redis.UniversalClient) {
	stores := 0
	storetest.Run(t, func(t *testing.T) store.Store {
		stores++
		s, err := redisstore.New(client, redisstore.Config{Prefix: fmt.Sprint("accept", stores), Timeout: redistest.Patience})
		require.NoError(t, err)
		return s
	})
}

// multiDB has the method by which a MultiDBClient is known. The oldest go-redis that is supported lacks the type.
type multiDB struct{ redis.UniversalClient }

func (multiDB) ActiveDatabaseID() int { return 0 }

func TestBadConfigurationIsNamed(t *testing.T) {
	client := closing(t, redis.NewClient(&redis.Options{Addr: "127.0.0.1:0"}))
	for _, c := range []struct {
		client redis.UniversalClient
		cfg    redisstore.Config
		want   string
	}{
		{nil, redisstore.Config{}, "client is nil"},
		{(*redis.Client)(nil), redisstore.Config{}, "client is nil"},
		{(*redis.ClusterClient)(nil), redisstore.Config{}, "client is nil"},
		{closing(t, redis.NewRing(&redis.RingOptions{})), redisstore.Config{}, "Ring"},
		{multiDB{client}, redisstore.Config{}, "MultiDBClient"},
		{client, redisstore.Config{Timeout: -1}, "Config.Timeout"},
		{client, redisstore.Config{NearCacheLag: -1}, "Config.NearCacheLag"},
		{client, redisstore.Config{NearCacheLag: 100}, "Config.NearCacheLag"},
	} {
		_, err := redisstore.New(c.client, c.cfg)
		assert.ErrorContains(t, err, c.want)
	}
	_, err := core.New(core.Config{Store: new(redisstore.Store)})
	assert.ErrorContains(t, err, "Config.Store")
}

func TestHitIsOneRoundTripWithoutTheBody(t *testing.T) {
	server, db := redistest.Start(t), &database{padding: 256 << 10}
	link := redistest.NewLink(t, server)
	a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, link.Addr), patient)
	a.read(1)
	require.True(t, b.read(1).hit())
	assert.EqualValues(t, 1, b.calls.all.Load())
	require.Greater(t, link.Received.Swap(0), int64(db.padding))

	for range 20 {
		a.write(2)
		require.True(t, b.read(1).hit())
	}
	assert.EqualValues(t, 21, b.calls.all.Load())
	assert.Less(t, link.Received.Load(), int64(20*400))
}

func TestPrefixesStayApart(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	admin := server.Client(t)
	require.NoError(t, admin.Set(t.Context(), "app:entry:mine", "kept", 0).Err())
	var apps []*instance
	for _, prefix := range []string{"app*", "app", "app:entry", "ap?", "[a]pp"} {
		apps = append(apps, db.start(t, connect(t, server.Addr), redisstore.Config{Prefix: prefix, Timeout: redistest.Patience}))
	}
	for _, app := range apps {
		assert.False(t, app.read(1).hit())
	}
	for i, app := range apps {
		before := len(keys(t, admin))
		require.NoError(t, app.Clear(t.Context()))
		assert.Len(t, keys(t, admin), before-1, "Clear frees its own entry")
		for _, other := range apps[i+1:] {
			assert.True(t, other.read(1).hit())
		}
	}
	assert.Equal(t, "kept", admin.Get(t.Context(), "app:entry:mine").Val())
}

func TestKeysCommandIsNeverUsed(t *testing.T) {
	server := redistest.Start(t, "--rename-command", "KEYS", "")
	a := new(database).start(t, connect(t, server.Addr), patient)
	a.read(1)
	entries, err := a.List(t.Context(), core.All())
	require.NoError(t, err)
	assert.Len(t, entries, 1)
	require.NoError(t, a.Clear(t.Context()))
	assert.EqualValues(t, 1, server.Client(t).DBSize(t.Context()).Val(), "only the ledger is left")
}

func TestEveryKeyExpires(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	admin := server.Client(t)
	a := db.start(t, connect(t, server.Addr), patient, core.TTL(time.Hour))
	a.write(1)
	assert.InDelta(t, 5, keys(t, admin)["routecache:ledger"].Seconds(), 5, "marks with no entries")

	reached, release := db.holdNextRead()
	done := a.beginRead(1)
	<-reached
	db.start(t, connect(t, server.Addr), patient, core.TTL(core.Forever)).read(2)
	assert.Len(t, keys(t, admin), 3, "the ledger, a lease and an entry")
	for name, life := range keys(t, admin) {
		assert.Positive(t, life, name)
	}
	release()
	<-done

	lives := keys(t, admin)
	assert.Len(t, lives, 3, "the ledger and two entries")
	for name, life := range lives {
		assert.LessOrEqual(t, life, 30*24*time.Hour, name)
		assert.GreaterOrEqual(t, lives["routecache:ledger"]+time.Minute, life, name)
	}
}
