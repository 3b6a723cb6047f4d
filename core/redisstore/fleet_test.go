package redisstore_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
	"github.com/routecache/routecache/nethttpmw"
)

// This file has the application that the tests run on several instances.

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m,
		// go-redis notices that its client is closed only after a pause.
		goleak.IgnoreAnyFunction("github.com/redis/go-redis/v9/internal/pool.(*ConnPool).tryDial"))
}

// patient is for tests without faults, where a busy machine must not look like one.
var patient = redisstore.Config{Timeout: redistest.Patience}

// database is what the instances have in common besides Redis.
type database struct {
	versions [128]atomic.Int64
	reads    atomic.Int64
	padding  int
	// during, if set, runs between a handler's read and its response.
	during atomic.Pointer[func()]
}

// holdNextRead makes the next handler wait after its read, until release is called.
func (db *database) holdNextRead() (reached <-chan struct{}, release func()) {
	arrived, released := make(chan struct{}), make(chan struct{})
	db.during.Store(new(func() {
		db.during.Store(nil)
		close(arrived)
		<-released
	}))
	return arrived, sync.OnceFunc(func() { close(released) })
}

type instance struct {
	*nethttpmw.Cache
	t       testing.TB
	handler http.Handler
	calls   *callCounter
}

func connect(t testing.TB, addr string) redis.UniversalClient {
	// The store's time-out must hold although this client would wait for ever.
	return closing(t, redis.NewClient(&redis.Options{Addr: addr, ReadTimeout: -1, WriteTimeout: -1}))
}

func closing(t testing.TB, client redis.UniversalClient) redis.UniversalClient {
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// start starts an instance that serves "/items/{id}" with the item's version.
func (db *database) start(t testing.TB, client redis.UniversalClient, cfg redisstore.Config, options ...core.Option) *instance {
	calls := new(callCounter)
	client.AddHook(calls)
	shared, err := redisstore.New(client, cfg)
	require.NoError(t, err)
	cache := nethttpmw.New(core.Config{
		Store: shared, Logger: slog.New(slog.DiscardHandler), Defaults: options, MaxWait: redistest.Patience,
	})
	t.Cleanup(func() { _ = cache.Close() })

	item := func(r *http.Request) *atomic.Int64 {
		id, _ := strconv.Atoi(r.PathValue("id"))
		return &db.versions[id]
	}
	mux := http.NewServeMux()
	mux.Handle("GET /items/{id}", cache.Route(core.Tags("items", "item:{id}"))(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		version := item(r).Load()
		db.reads.Add(1)
		if during := db.during.Load(); during != nil {
			(*during)()
		}
		_, _ = fmt.Fprint(w, version, strings.Repeat(" ", db.padding))
	})))
	mux.HandleFunc("PUT /items/{id}", func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, item(r).Add(1)) })
	return &instance{cache, t, cache.Handler(mux), calls}
}

type answer struct {
	version int64 // -1 if the request failed
	status  string
}

func (a answer) hit() bool { return strings.HasPrefix(a.status, "hit") }

func (in *instance) do(method string, id int) answer {
	w := httptest.NewRecorder()
	in.handler.ServeHTTP(w, httptest.NewRequest(method, fmt.Sprint("/items/", id), nil))
	version, err := strconv.ParseInt(strings.TrimSpace(w.Body.String()), 10, 64)
	if err != nil || w.Code != http.StatusOK {
		in.t.Errorf("%s of item %d: %d %q", method, id, w.Code, w.Body)
		version = -1
	}
	return answer{version, strings.TrimPrefix(w.Header().Get("Cache-Status"), "routecache; ")}
}

func (in *instance) read(id int) answer { return in.do(http.MethodGet, id) }
func (in *instance) write(id int) int64 { return in.do(http.MethodPut, id).version }

func (in *instance) beginRead(id int) <-chan answer {
	done := make(chan answer, 1)
	go func() { done <- in.read(id) }()
	return done
}

// awaitHit reads until the cache answers.
func (in *instance) awaitHit(id int) (got answer) {
	in.t.Helper()
	redistest.Await(in.t, "the cache answers", func() bool {
		got = in.read(id)
		return got.hit()
	})
	return got
}

// callCounter counts the round trips that the store asks of a client, by their keys.
type callCounter struct{ all, leases, entries atomic.Int64 }

func (c *callCounter) DialHook(next redis.DialHook) redis.DialHook { return next }

func (c *callCounter) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if cmds[0].Name() == "zrem" {
			c.all.Add(1)
			c.entries.Add(1)
		}
		return next(ctx, cmds)
	}
}

func (c *callCounter) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if cmd.Name() != "evalsha" {
			return next(ctx, cmd)
		}
		c.all.Add(1)
		keys := fmt.Sprint(cmd.Args()[3:5]...)
		if strings.Contains(fmt.Sprint(cmd.Args()[3]), ":lease:") {
			defer c.leases.Add(1)
		} else if strings.Contains(keys, ":entry:") {
			c.entries.Add(1)
		}
		return next(ctx, cmd)
	}
}

// keys returns every key of a server with its time to live.
func keys(t *testing.T, client *redis.Client) map[string]time.Duration {
	t.Helper()
	all := map[string]time.Duration{}
	names, err := client.Keys(t.Context(), "*").Result()
	require.NoError(t, err)
	for _, name := range names {
		all[name] = client.PTTL(t.Context(), name).Val()
	}
	return all
}

func entryKeys(t *testing.T, client *redis.Client) []string {
	t.Helper()
	names, err := client.Keys(t.Context(), "routecache:entry:*").Result()
	require.NoError(t, err)
	return names
}
