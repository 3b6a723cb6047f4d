package main

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/cachetest"
	"github.com/routecache/routecache/examples/shop/internal/db"
	"github.com/routecache/routecache/examples/shop/internal/server"
)

// patience bounds every wait in these tests.
const patience = 2 * time.Minute

func newDatabaseFile(t *testing.T) string { return filepath.Join(t.TempDir(), "shop.db") }

// startShop runs a shop of its own until the test ends, and returns its URL. The test fails if
// the cache comes to hold a wrong response, whether or not the test reads it.
func startShop(t *testing.T) string {
	t.Helper()
	database, err := db.Open(t.Context(), newDatabaseFile(t))
	require.NoError(t, err)
	cache := server.NewCache(nil)
	handler, err := server.New(database, cache)
	require.NoError(t, err)
	web := httptest.NewServer(handler)
	t.Cleanup(func() {
		assert.NoError(t, cache.Close()) // which ends the event streams
		web.Close()
		assert.NoError(t, database.Close())
	})
	cachetest.Check(t, cache)
	return web.URL
}

// startCopy runs a shop as main does, until stop is called or the test ends.
func startCopy(t *testing.T, file, redisAddr string) (url string, stop func()) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() {
		defer func() { _ = listener.Close() }()
		ended <- serve(ctx, listener, file, redisAddr)
	}()
	stop = sync.OnceFunc(func() {
		cancel()
		assert.NoError(t, <-ended)
	})
	t.Cleanup(stop)

	url = "http://" + listener.Addr().String()
	newVisitor(t, url).get("/") // answered once the shop is up
	return url, stop
}

// visitor is a client with cookies of its own.
type visitor struct {
	t      *testing.T
	url    string
	host   string // if set, sent as Host, as by a load balancer
	client *http.Client
}

func newVisitor(t *testing.T, url string) visitor {
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	transport := new(http.Transport)
	t.Cleanup(transport.CloseIdleConnections)
	return visitor{t: t, url: url, client: &http.Client{Jar: jar, Transport: transport, Timeout: patience}}
}

// at returns the same visitor at another copy of the shop.
func (v visitor) at(url string) visitor {
	v.url = url
	return v
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) hit() bool { return strings.Contains(a.header.Get("Cache-Status"), "; hit") }

func (v visitor) try(method, path, body string) answer {
	v.t.Helper()
	req, err := http.NewRequest(method, v.url+path, strings.NewReader(body))
	require.NoError(v.t, err)
	req.Host = v.host
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	res, err := v.client.Do(req)
	require.NoError(v.t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	require.NoError(v.t, err)
	return answer{res.StatusCode, res.Header, string(text)}
}

// do makes a request that must succeed.
func (v visitor) do(method, path, body string) answer {
	v.t.Helper()
	a := v.try(method, path, body)
	require.Equal(v.t, http.StatusOK, a.status, "%s %s: %s", method, path, a.body)
	return a
}

func (v visitor) get(path string) answer {
	v.t.Helper()
	return v.do(http.MethodGet, path, "")
}

func (v visitor) search(text string) answer {
	v.t.Helper()
	return v.do(http.MethodPost, "/api/search", `{"text":"`+text+`"}`)
}

func decode[T any](t *testing.T, a answer) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(a.body), &value))
	return value
}
