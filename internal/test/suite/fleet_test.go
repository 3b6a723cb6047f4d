package suite

import (
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

func redisOnly(e env) bool { return e.redis }

// fleetMember starts one instance of an application whose things all show a version.
func (e env) fleetMember(client redis.UniversalClient, cfg redisstore.Config, version *atomic.Int64) *app {
	e.t.Cleanup(func() { _ = client.Close() })
	shared, err := redisstore.New(client, cfg)
	require.NoError(e.t, err)
	a := e.app(core.Config{Store: shared, Resources: map[string]core.Resource{"things": {Paths: []string{"/things"}}}})
	a.get("/things/{id}", func(c *call) { c.text(http.StatusOK, "%d", version.Load()) })
	a.handle(http.MethodPost, "/things", func(c *call) { c.text(http.StatusCreated, "%d", version.Add(1)) })
	return a
}

func (a *app) fetchUntilHit(target string) (got reply) {
	redistest.Await(a.t, "the cache answers", func() bool {
		got = a.fetch(target)
		return got.hit()
	})
	return got
}

func TestWriteOnOneInstanceReachesAnother(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var version atomic.Int64
		start := func() *app {
			return e.fleetMember(redis.NewClient(&redis.Options{Addr: redisServer.Addr, ReadTimeout: redistest.Patience}),
				redisstore.Config{Prefix: t.Name(), Timeout: redistest.Patience}, &version)
		}
		require.NoError(t, redisServer.Client(t).Del(t.Context(), t.Name()+":ledger").Err())
		a, b := start(), start()
		a.fetch("/things/1")
		assert.True(t, b.fetch("/things/1").hit())
		b.do(http.MethodPost, "/things")
		assert.Equal(t, "1", a.fetch("/things/1").body)

		require.NoError(t, a.cache.Close())
		b.do(http.MethodPost, "/things")
		assert.Equal(t, "2", start().fetch("/things/1").body)
	}, redisOnly)
}

func TestWriteDuringAnOutageHoldsAfterIt(t *testing.T) {
	for name, fail := range map[string]func(*redistest.Link){"stopped": (*redistest.Link).Cut, "stalled": (*redistest.Link).Stall} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				var version atomic.Int64
				link := redistest.NewLink(t, redistest.Start(t))
				// This client would wait for ever.
				a := e.fleetMember(redis.NewClient(&redis.Options{Addr: link.Addr, ReadTimeout: -1}), redisstore.Config{}, &version)
				a.fetchUntilHit("/things/1")

				fail(link)
				assert.Equal(t, http.StatusCreated, a.do(http.MethodPost, "/things").status)
				during := a.fetch("/things/1")
				assert.Equal(t, "1", during.body)
				assert.Equal(t, "store-error", during.detail())
				assert.Contains(t, a.logs.String(), "a write could not invalidate")
				assert.Positive(t, a.cache.Stats().Routes[a.template("/things")].StoreErrors)

				link.Restore()
				assert.Equal(t, "1", a.fetchUntilHit("/things/1").body)
			}, redisOnly)
		})
	}
}

func TestWriteReachesEveryNodeOfACluster(t *testing.T) {
	nodes, addrs := redistest.StartCluster(t)
	each(t, func(t *testing.T, e env) {
		var version atomic.Int64
		a := e.fleetMember(redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, ReadTimeout: redistest.Patience}),
			redisstore.Config{Prefix: string(e.framework), Timeout: redistest.Patience}, &version)
		for round := range 2 {
			for id := range 100 {
				target := fmt.Sprint("/things/", id)
				miss := a.fetch(target)
				require.False(t, miss.hit())
				require.Equal(t, strconv.Itoa(round), miss.body)
				require.True(t, a.fetch(target).hit())
			}
			a.do(http.MethodPost, "/things")
		}

		_, err := a.cache.Purge(t.Context())
		require.NoError(t, err)
		var left []string
		for _, node := range nodes {
			client := node.Client(t)
			for _, key := range client.Keys(t.Context(), string(e.framework)+":*").Val() {
				assert.Positive(t, client.PTTL(t.Context(), key).Val())
				left = append(left, key)
			}
		}
		assert.Equal(t, []string{string(e.framework) + ":ledger"}, left)
	}, redisOnly)
}
