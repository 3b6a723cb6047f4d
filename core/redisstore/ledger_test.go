package redisstore_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/redistest"
)

func TestLedgerIsBounded(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	a := db.start(t, connect(t, server.Addr), patient)
	a.read(1)
	a.write(1)
	tags := make([]string, 1000)
	for batch := range 101 {
		for i := range tags {
			tags[i] = fmt.Sprint(batch, ":", i)
		}
		require.NoError(t, a.Invalidate(t.Context(), tags...))
	}
	time.Sleep(wellBefore)
	assert.EqualValues(t, 100_004, server.Client(t).ZCard(t.Context(), "routecache:ledger").Val())
	b := db.start(t, connect(t, server.Addr), patient)
	assert.EqualValues(t, 1, b.read(1).version, "the entry's mark has been dropped, and the entry is dead still")
	assert.True(t, b.read(1).hit())
}

// topologies runs a test on a single server and on a Cluster. join returns a new client.
func topologies(t *testing.T, test func(t *testing.T, nodes []*redistest.Server, join func() redis.UniversalClient)) {
	t.Run("single", func(t *testing.T) {
		server := redistest.Start(t)
		test(t, []*redistest.Server{server}, func() redis.UniversalClient { return connect(t, server.Addr) })
	})
	t.Run("Cluster", func(t *testing.T) {
		nodes, addrs := redistest.StartCluster(t)
		test(t, nodes, func() redis.UniversalClient {
			return closing(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, ReadTimeout: redistest.Patience}))
		})
	})
}

// invalidateOthers invalidates count names that no entry has, a thousand at a time.
func (in *instance) invalidateOthers(round, count int) {
	names := make([]string, 1000)
	for batch := range count / len(names) {
		for i := range names {
			names[i] = fmt.Sprint("other:", round, ":", batch, ":", i)
		}
		require.NoError(in.t, in.Invalidate(in.t.Context(), names...))
	}
}

func TestEntriesThatAreReadOutliveAMillionOtherNames(t *testing.T) {
	const entries, perRound = 200, 50_000
	rounds := 20
	if testing.Short() {
		rounds = 3
	}
	topologies(t, func(t *testing.T, _ []*redistest.Server, join func() redis.UniversalClient) {
		db := new(database)
		a, b := db.start(t, join(), patient, core.TTL(time.Hour)), db.start(t, join(), patient, core.TTL(time.Hour))
		for id := range entries + 1 {
			a.read(id)
		}
		for round := range rounds {
			b.invalidateOthers(round, perRound)
			for id := range entries {
				require.True(t, a.read(id).hit(), "round %d", round)
			}
		}
		newcomer := db.start(t, join(), patient, core.TTL(time.Hour))
		assert.True(t, newcomer.read(0).hit(), "on an instance without a copy")
		assert.False(t, a.read(entries).hit(), "an entry that nobody has read")
		assert.Equal(t, b.write(0), a.read(0).version)
		assert.Equal(t, b.write(1), newcomer.read(1).version)
		assert.LessOrEqual(t, join().ZCard(t.Context(), "routecache:ledger").Val(), int64(100_100))
	})
}

func TestEntriesThatAreReadOutliveWritesToOtherIDs(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes 51,000 requests")
	}
	server, db := redistest.Start(t), new(database)
	a := db.start(t, connect(t, server.Addr), patient, core.TTL(time.Hour))
	writes := a.Handler(a.Route(core.Invalidates("other:{id}"))(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	mux := http.NewServeMux()
	mux.Handle("PUT /others/{id}", writes)
	for n := range 51_001 {
		for id := 0; n%17_000 == 0 && id < 200; id++ {
			require.Equal(t, n > 0, a.read(id).hit(), "after %d writes", n)
		}
		mux.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPut, fmt.Sprint("/others/", n), nil))
	}
	size := server.Client(t).ZCard(t.Context(), "routecache:ledger").Val()
	assert.InDelta(t, 100_000, size, 100, "the ledger is full")
}

func TestProofDoesNotVouchForAnotherEntry(t *testing.T) {
	server, db, ctx := redistest.Start(t), new(database), t.Context()
	admin, a := server.Client(t), db.start(t, connect(t, server.Addr), patient, core.TTL(time.Hour))
	a.read(1)
	entry := entryKeys(t, admin)[0]
	old := admin.HGetAll(ctx, entry).Val()
	a.write(1)
	a.read(1)
	a.invalidateOthers(0, 30_000)
	require.True(t, a.read(1).hit())
	redistest.Await(t, "the entry has a proof", func() bool { return admin.HExists(ctx, entry, "proof").Val() })

	require.NoError(t, admin.HSet(ctx, entry, old).Err()) // as a late fill on a Cluster may
	assert.EqualValues(t, 1, db.start(t, connect(t, server.Addr), patient).read(1).version)
}

func TestInvalidationOfThousandsOfNamesReachesEach(t *testing.T) {
	_, a, b := pair(t)
	names := make([]string, 10_000)
	for i := range names {
		names[i] = fmt.Sprint("other:", i)
	}
	for id, at := range []int{0, 2999, 3000, 9999} {
		b.read(id)
		names[at] = fmt.Sprint("item:", id)
	}
	require.NoError(t, a.Invalidate(t.Context(), names...))
	for id := range 4 {
		assert.False(t, b.read(id).hit())
	}
}

func TestHitChangesNothingInRedis(t *testing.T) {
	topologies(t, func(t *testing.T, nodes []*redistest.Server, join func() redis.UniversalClient) {
		db := new(database)
		a, b := db.start(t, join(), patient), db.start(t, join(), patient)
		changes := func() (all []string) {
			for _, node := range nodes {
				all = append(all, node.Client(t).InfoMap(t.Context(), "persistence").Val()["Persistence"]["rdb_changes_since_last_save"])
			}
			return all
		}
		for id := range 10 {
			a.read(id)
		}
		a.write(10)
		before := changes()
		require.NotContains(t, before, "")
		for n := range 100 {
			require.True(t, a.read(n%10).hit())
			require.True(t, b.read(n%10).hit())
		}
		assert.Equal(t, before, changes())
	})
}
