package eventstream_test

import (
	"bufio"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

func TestChangesOnAnotherInstance(t *testing.T) {
	instance := func(addr string) *core.Cache {
		client := redis.NewClient(&redis.Options{Addr: addr, ReadTimeout: redistest.Patience})
		t.Cleanup(func() { _ = client.Close() })
		store, err := redisstore.New(client, redisstore.Config{Timeout: redistest.Patience})
		require.NoError(t, err)
		return newCache(t, store)
	}
	shared := redistest.Start(t)
	link := redistest.NewLink(t, shared)
	here, there := instance(link.Addr), instance(shared.Addr)

	server := httptest.NewServer(newStream(t, here))
	defer server.Close()
	server.Client().Timeout = redistest.Patience
	stream, err := server.Client().Get(server.URL)
	require.NoError(t, err)
	defer stream.Body.Close()
	lines := bufio.NewScanner(stream.Body)
	next := func() string {
		for lines.Scan() {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				return data
			}
		}
		return "the stream ended"
	}

	require.NoError(t, there.Invalidate(t.Context(), "users"))
	assert.JSONEq(t, teams, next())

	link.Cut()
	require.NoError(t, there.Invalidate(t.Context(), "products"))
	link.Restore()
	assert.JSONEq(t, both, next(), "nobody knows what was lost")
}
