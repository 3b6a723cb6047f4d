package main

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/examples/shop/internal/db"
	"github.com/routecache/routecache/examples/shop/internal/server"
	"github.com/routecache/routecache/internal/test/redistest"
)

// startFleet runs two copies of the shop on one database file and one Redis. Their time-out is long,
// because with main's a busy machine is an outage, during which a write may reach the other copy late.
func startFleet(t *testing.T) (urlA, urlB string) {
	shared, file := redistest.Start(t), newDatabaseFile(t)
	start := func() string {
		database, err := db.Open(t.Context(), file)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, database.Close()) })
		store, err := redisstore.New(shared.Client(t), redisstore.Config{Timeout: patience})
		require.NoError(t, err)
		cache := server.NewCache(store)
		t.Cleanup(func() { assert.NoError(t, cache.Close()) })
		handler, err := server.New(database, cache)
		require.NoError(t, err)
		web := httptest.NewServer(handler)
		t.Cleanup(web.Close)
		return web.URL
	}
	return start(), start()
}

// warm gets a path until it is a hit.
func (v visitor) warm(path string) {
	v.t.Helper()
	redistest.Await(v.t, path+" is a hit", func() bool { return v.get(path).hit() })
}

func TestCopiesUnderOneHostShareEntries(t *testing.T) {
	shared, file := redistest.Start(t), newDatabaseFile(t)
	urlA, _ := startCopy(t, file, shared.Addr)
	urlB, _ := startCopy(t, file, shared.Addr)
	a := newVisitor(t, urlA)
	a.host = "shop.test"
	a.warm("/api/products")

	// These copies have main's short time-out. A read that exceeds it stores nothing.
	var got answer
	redistest.Await(t, "the other copy has an answer from Redis", func() bool {
		got = a.at(urlB).get("/api/products")
		return !strings.Contains(got.header.Get("Cache-Status"), "store-error")
	})
	assert.True(t, got.hit(), got.header.Get("Cache-Status"))
}

func TestAWriteOnOneCopyIsSeenAtOnceOnTheOther(t *testing.T) {
	urlA, urlB := startFleet(t)
	reader := newVisitor(t, urlA)
	writer := reader.at(urlB)

	for n := 1; n <= 10; n++ {
		reader.warm("/api/products/5")
		writer.do(http.MethodPatch, "/api/products/5", fmt.Sprintf(`{"cents":%d}`, n))
		require.EqualValues(t, n, decode[db.Product](t, reader.get("/api/products/5")).Cents)

		reader.warm("/api/cart")
		writer.do(http.MethodPut, "/api/cart/items/5", fmt.Sprintf(`{"quantity":%d}`, n))
		require.EqualValues(t, n*n, decode[db.Cart](t, reader.get("/api/cart")).Cents)

		reader, writer = writer, reader
	}
	assert.Empty(t, decode[db.Cart](t, newVisitor(t, urlA).get("/api/cart")).Items)
}

func TestAPageHearsOfAnEditOnTheOtherCopy(t *testing.T) {
	urlA, urlB := startFleet(t)
	v := newVisitor(t, urlA)
	v.warm("/api/products")
	v.at(urlB).warm("/api/products")
	stream, err := v.client.Get(urlA + "/api/changes")
	require.NoError(t, err)
	defer stream.Body.Close()

	v.at(urlB).do(http.MethodPatch, "/api/products/1", `{"name":"Ristretto"}`)

	lines := bufio.NewScanner(stream.Body)
	for !strings.Contains(lines.Text(), `"products"`) {
		require.True(t, lines.Scan(), "the stream ended: %v", lines.Err())
	}
	assert.Contains(t, v.get("/api/products").body, "Ristretto")
}
