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
	versions [256]atomic.Int64
	reads    atomic.Int64
	padding  int
	release  string // the Config.Version of the instances that are started next
	cacheAll bool   // their Config.CacheAll
	// A read passes arriving after it has loaded its item, and during in its handler.
	arriving, during step
}

// step is a function that requests run, if it is set.
type step struct{ atomic.Pointer[func()] }

func (s *step) run() {
	if f := s.Load(); f != nil {
		(*f)()
	}
}

// hold makes the next request wait there until release is called.
func (s *step) hold() (reached <-chan struct{}, release func()) {
	arrived, released := make(chan struct{}), make(chan struct{})
	s.Store(new(func() {
		s.Store(nil)
		close(arrived)
		<-released
	}))
	return arrived, sync.OnceFunc(func() { close(released) })
}

func (db *database) holdNextRead() (reached <-chan struct{}, release func()) { return db.during.hold() }

func (db *database) holdNextArrival() (reached <-chan struct{}, release func()) {
	return db.arriving.hold()
}

type instance struct {
	*nethttpmw.Cache
	t       testing.TB
	handler http.Handler
	calls   *callCounter
	log     *warnings
}

// warnings collects what an instance logs at that level.
type warnings struct {
	mu   sync.Mutex
	text strings.Builder
}

func (w *warnings) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(p)
}

func (w *warnings) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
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
	calls, log := new(callCounter), new(warnings)
	client.AddHook(calls)
	shared, err := redisstore.New(client, cfg)
	require.NoError(t, err)
	cache := nethttpmw.New(core.Config{
		Store: shared, Version: db.release, CacheAll: db.cacheAll, Defaults: options, MaxWait: redistest.Patience,
		Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn})),
	})
	t.Cleanup(func() { _ = cache.Close() })

	mux := http.NewServeMux()
	mux.Handle("GET /items/{id}", db.authenticate(cache.Route(core.Tags("items", "item:{id}"))(http.HandlerFunc(db.serveRead))))
	mux.HandleFunc("PUT /items/{id}", db.serveWrite)
	return &instance{cache, t, cache.Handler(mux), calls, log}
}

func (db *database) item(r *http.Request) *atomic.Int64 {
	id, _ := strconv.Atoi(r.PathValue("id"))
	return &db.versions[id]
}

type loadedKey struct{}

// authenticate loads the item before the annotation is reached, as authentication loads a user.
func (db *database) authenticate(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r = r.WithContext(context.WithValue(r.Context(), loadedKey{}, db.item(r).Load()))
		db.arriving.run()
		next.ServeHTTP(w, r)
	})
}

func (db *database) serveRead(w http.ResponseWriter, r *http.Request) {
	version, loaded := r.Context().Value(loadedKey{}).(int64)
	if !loaded {
		version = db.item(r).Load()
	}
	db.reads.Add(1)
	db.during.run()
	_, _ = fmt.Fprint(w, version, strings.Repeat(" ", db.padding))
}

func (db *database) serveWrite(w http.ResponseWriter, r *http.Request) {
	_, _ = fmt.Fprint(w, db.item(r).Add(1))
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

// wellBefore is how long before a request another instance's write must end, so that even a busy
// machine can tell their order.
const wellBefore = 100 * time.Millisecond

// writeEarly is write for a test that needs another instance to store its next read.
func (in *instance) writeEarly(id int) int64 {
	defer time.Sleep(wellBefore)
	return in.write(id)
}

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
