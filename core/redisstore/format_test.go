package redisstore_test

import (
	"encoding/hex"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/test/redistest"
)

// goldenFile is what version 1 put in Redis for goldenRecord. Users have such entries, so the file
// never changes: a new version gets a new one.
const (
	goldenFile  = "testdata/entry-v1.json"
	goldenEpoch = 1_800_000_000_000_000
	// rulesFile is version 2, for that record with the rules of the tests' route.
	rulesFile   = "testdata/entry-v2.json"
	goldenRules = "#@NOKwj0oLynKUGoab"
)

// eachVersion runs a test with each file and its record.
func eachVersion(t *testing.T, test func(t *testing.T, file string, record *store.Record)) {
	for file, rules := range map[string]string{goldenFile: "", rulesFile: goldenRules} {
		record := goldenRecord()
		record.Response.Rules = rules
		t.Run(filepath.Base(file), func(t *testing.T) { test(t, file, record) })
	}
}

type goldenEntry struct{ Key, Label, Record string }

func (g goldenEntry) encoded(t *testing.T) []byte {
	encoded, err := hex.DecodeString(g.Record)
	require.NoError(t, err)
	return encoded
}

// goldenRecord has a value in every field.
func goldenRecord() *store.Record {
	const url = "http://example.com/items/1"
	return &store.Record{
		Key: url, VariantOf: "base", Tags: []string{"/items/1", "items", "item:1", "base"},
		Stamp: store.Stamp{Epoch: goldenEpoch, Seq: 3}, Expires: time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC),
		Response: &response.Response{Content: response.Content{
			Status: http.StatusOK, Body: []byte("42"), ETag: `"tag"`,
			Fields: response.Fields{
				{Name: "Content-Type", Values: []string{"text/plain"}},
				{Name: "Link", Values: []string{"</a>", "</b>"}, Op: response.Append},
				{Name: "Server", Op: response.Remove},
			},
			Control: response.Control{Public: "max-age=5", Private: "private, max-age=5"},
			Born:    time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC),
			Life: response.Lifetime{
				TTL: core.Forever, StaleWhileRevalidate: 1, StaleIfError: 2, StaleIfUnreachable: 3, Revalidate: 4, NeverStale: true,
			},
			Method: http.MethodGet, URL: url, Route: "/items/{id}", Personal: true,
			Selecting: response.Fields{{Name: "Accept", Values: []string{"text/*"}}},
			Vary:      []string{"Accept"}, Variant: response.AnyVariant, Depth: 1, Origin: true,
			Since: 2, Excused: []string{"excused"}, Unrouted: true, OwnLife: true,
		}},
	}
}

// goldenSetting returns the file, and a Redis whose clock stands where it did when that was written.
func goldenSetting(t *testing.T, file string) (golden goldenEntry, server *redistest.Server) {
	data, err := os.ReadFile(file)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &golden))
	server = redistest.Start(t)
	admin := server.Client(t)
	require.NoError(t, admin.ZAdd(t.Context(), "routecache:ledger",
		redis.Z{Member: "#epoch", Score: -1 - goldenEpoch}, redis.Z{Member: "#clock", Score: -1 - 3},
		redis.Z{Member: "#floor", Score: -1}, redis.Z{Member: "#server", Score: -1}).Err())
	require.NoError(t, admin.Do(t.Context(), "ACL", "SETUSER", "default", "-info").Err()) // so any server will do
	return golden, server
}

func TestEntryIsWrittenAsInTheGoldenFile(t *testing.T) { eachVersion(t, checkWritten) }

func checkWritten(t *testing.T, file string, record *store.Record) {
	golden, server := goldenSetting(t, file)
	s, err := redisstore.New(connect(t, server.Addr), patient)
	require.NoError(t, err)
	conn, err := s.Open(store.Config{MaxBytes: 1 << 20, Observe: func(*store.Record, store.Change, int64) {}, Logger: slog.Default()})
	require.NoError(t, err)
	defer func() { assert.NoError(t, conn.Close()) }()
	_, err = conn.Put(t.Context(), record)
	require.NoError(t, err)

	admin := server.Client(t)
	written := entryKeys(t, admin)
	require.Len(t, written, 1)
	fields := admin.HGetAll(t.Context(), written[0]).Val()
	assert.Equal(t, golden.Key, written[0])
	assert.Equal(t, map[string]string{"label": golden.Label, "record": string(golden.encoded(t))}, fields)
}

func TestGoldenEntryOpensWhole(t *testing.T) { eachVersion(t, checkOpens) }

func checkOpens(t *testing.T, file string, want *store.Record) {
	golden, server := goldenSetting(t, file)
	encoded := golden.encoded(t)
	got := new(store.Record)
	require.NoError(t, got.UnmarshalBinary(encoded))
	got.Expires, got.Response.Born = got.Expires.UTC(), got.Response.Born.UTC()
	assert.Equal(t, want, got)

	require.NoError(t, server.Client(t).HSet(t.Context(), golden.Key, "label", golden.Label, "record", encoded).Err())
	a, w := new(database).start(t, connect(t, server.Addr), patient), httptest.NewRecorder()
	a.handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/items/1", nil))
	assert.Equal(t, "42", w.Body.String())
	assert.Equal(t, []string{"</a>", "</b>"}, w.Header().Values("Link"))
	assert.Equal(t, a.write(1), a.read(1).version)
}
