package main

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/examples/shop/internal/db"
	"github.com/routecache/routecache/internal/redistest"
)

// startFleet runs two copies of the shop on one database file and one Redis.
func startFleet(t *testing.T) (urlA, urlB string) {
	redis, file := redistest.Start(t), newDatabaseFile(t)
	urlA, _ = startCopy(t, file, redis.Addr)
	urlB, _ = startCopy(t, file, redis.Addr)
	return urlA, urlB
}

// warm gets a path until it is a hit. A copy that has just started may not have reached Redis yet.
func (v visitor) warm(path string) {
	v.t.Helper()
	for deadline := time.Now().Add(patience); !v.get(path).hit(); {
		require.True(v.t, time.Now().Before(deadline), "%s is never a hit", path)
	}
}

func TestCopiesUnderOneHostShareEntries(t *testing.T) {
	urlA, urlB := startFleet(t)
	a := newVisitor(t, urlA)
	a.host = "shop.test"
	b := a.at(urlB)
	b.warm("/api/categories")

	a.warm("/api/products")
	assert.True(t, b.get("/api/products").hit())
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
