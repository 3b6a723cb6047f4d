package redisstore_test

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/redistest"
)

// layoutFile is what version 2 of the layout keeps around the entry of goldenFile. Like that, it never changes.
const layoutFile = "testdata/layout-v2.json"

type goldenLayout struct {
	Ledger       map[string]float64
	Proof, Lease string
}

// layoutSetting returns the files, and a Redis with that ledger and that entry.
func layoutSetting(t *testing.T) (layout goldenLayout, entry string, server *redistest.Server) {
	data, err := os.ReadFile(layoutFile)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &layout))
	golden, server := goldenSetting(t, goldenFile)
	admin := server.Client(t)
	for member, score := range layout.Ledger {
		require.NoError(t, admin.ZAdd(t.Context(), "routecache:ledger", redis.Z{Member: member, Score: score}).Err())
	}
	require.NoError(t, admin.HSet(t.Context(), golden.Key, "label", golden.Label, "record", golden.encoded(t)).Err())
	return layout, golden.Key, server
}

func TestGoldenProofOutlastsTheFloor(t *testing.T) {
	layout, entry, server := layoutSetting(t)
	admin := server.Client(t)
	require.NoError(t, admin.HSet(t.Context(), entry, "proof", layout.Proof).Err())
	require.NoError(t, admin.ZAdd(t.Context(), "routecache:ledger", redis.Z{Member: "#floor", Score: -1 - layout.Ledger["#aging"]}).Err())
	a := new(database).start(t, connect(t, server.Addr), patient)
	got, err := a.Get(t.Context(), core.URL("http://example.com/items/1"))
	require.NoError(t, err)
	assert.Equal(t, "42", string(got.Response.Body))
}

func TestLayoutIsWrittenAsInTheGoldenFile(t *testing.T) {
	layout, entry, server := layoutSetting(t)
	db, admin, ctx := new(database), server.Client(t), t.Context()
	a := db.start(t, connect(t, server.Addr), patient)
	_, err := a.Get(ctx, core.URL("http://example.com/items/1"))
	require.NoError(t, err)
	redistest.Await(t, "the entry has a proof", func() bool { return admin.HExists(ctx, entry, "proof").Val() })
	assert.Equal(t, layout.Proof, admin.HGet(ctx, entry, "proof").Val())

	require.NoError(t, a.Invalidate(ctx, "item:1"))
	ledger := map[string]float64{}
	for _, z := range admin.ZRangeWithScores(ctx, "routecache:ledger", 0, -1).Val() {
		ledger[z.Member.(string)] = z.Score
	}
	mark := ledger["#timed"]
	assert.Greater(t, mark, layout.Ledger["#timed"])
	layout.Ledger["#clock"], layout.Ledger["#timed"], layout.Ledger["f13e7abacd0ddbfe"] = -1-mark, mark, mark
	assert.Subset(t, ledger, layout.Ledger)

	reached, release := db.holdNextRead()
	read := a.beginRead(1)
	<-reached
	assert.Len(t, admin.Get(ctx, layout.Lease).Val(), 64)
	release()
	<-read
}
