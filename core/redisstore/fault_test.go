package redisstore_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

func TestLosingAnyKeysNeverRevivesAResponse(t *testing.T) {
	server, ctx := redistest.Start(t), t.Context()
	admin := server.Client(t)
	for name, damage := range map[string]func(entry string) error{
		"the ledger is evicted":      func(string) error { return admin.Del(ctx, "routecache:ledger").Err() },
		"the ledger is of some type": func(string) error { return admin.Set(ctx, "routecache:ledger", "x", 0).Err() },
		"the ledger lacks its clock": func(string) error { return admin.ZRem(ctx, "routecache:ledger", "#clock").Err() },
		"the entry is evicted":       func(entry string) error { return admin.Del(ctx, entry).Err() },
		"all is flushed":             func(string) error { return admin.FlushAll(ctx).Err() },
		"the scripts are flushed":    func(string) error { return admin.ScriptFlush(ctx).Err() },
	} {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, admin.FlushAll(ctx).Err())
			db := new(database)
			a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient)
			b.read(1)
			entry := entryKeys(t, admin)[0]
			reached, release := db.holdNextRead()
			late := b.beginRead(2)
			<-reached
			a.write(1)
			a.write(2)

			require.NoError(t, damage(entry))
			a.writeEarly(3) // a new clock must not catch up with the old one
			release()
			<-late
			for id := 1; id <= 2; id++ {
				assert.Equal(t, answer{1, "fwd=uri-miss; stored"}, b.read(id))
				assert.Equal(t, answer{1, "hit"}, a.read(id))
			}
		})
	}
}

func TestDamagedEntryIsAMiss(t *testing.T) {
	server, ctx := redistest.Start(t), t.Context()
	admin := server.Client(t)
	edit := func(field string, change func(string) string) func(string) error {
		return func(entry string) error {
			return admin.HSet(ctx, entry, field, change(admin.HGet(ctx, entry, field).Val())).Err()
		}
	}
	for name, damage := range map[string]func(entry string) error{
		"another type":     func(entry string) error { return admin.Set(ctx, entry, "x", 0).Err() },
		"no record":        func(entry string) error { return admin.HDel(ctx, entry, "record").Err() },
		"no label":         func(entry string) error { return admin.HDel(ctx, entry, "label").Err() },
		"a short record":   edit("record", func(s string) string { return s[:len(s)/2] }),
		"a changed byte":   edit("record", func(s string) string { return s[:len(s)-5] + "9" + s[len(s)-4:] }),
		"a later version":  edit("record", func(s string) string { return s[:2] + "\x7f" + s[3:] }),
		"a garbled label":  edit("label", func(string) string { return "garbage" }),
		"a label, no tags": edit("label", func(s string) string { return s[:48] }),
		"a label from the future": edit("label", func(s string) string {
			return s[:16] + "00000000000000ff" + s[32:]
		}),
	} {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, admin.FlushAll(ctx).Err())
			db := new(database)
			a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient)
			a.read(1)
			a.writeEarly(2)
			require.NoError(t, damage(entryKeys(t, admin)[0]))
			assert.Equal(t, answer{0, "fwd=uri-miss; stored"}, b.read(1))
			assert.Equal(t, answer{0, "hit"}, a.read(1))
		})
	}
}

func TestRestartFromAnOldSnapshotRevivesNothing(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	a := db.start(t, connect(t, server.Addr), patient)
	a.read(1)
	require.NoError(t, server.Client(t).Save(t.Context()).Err())
	a.write(1)
	require.NoError(t, server.Restart())
	require.Len(t, entryKeys(t, server.Client(t)), 1)
	assert.EqualValues(t, 1, db.start(t, connect(t, server.Addr), patient).read(1).version)
}

func TestClockThatIsSetBackEndsTheEpoch(t *testing.T) {
	server, db, ctx := redistest.Start(t), new(database), t.Context()
	admin := server.Client(t)
	require.NoError(t, admin.Do(ctx, "ACL", "SETUSER", "default", "-info").Err()) // as some hosted servers do
	a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient)
	b.read(1)
	ledger := admin.Dump(ctx, "routecache:ledger").Val()
	a.write(1)
	require.NoError(t, admin.RestoreReplace(ctx, "routecache:ledger", redistest.Patience, ledger).Err())
	assert.EqualValues(t, 1, a.read(1).version)
	assert.EqualValues(t, 1, b.read(1).version)
}

func TestFullServerStillInvalidates(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient)
	b.read(1)
	b.read(2)
	require.NoError(t, server.Client(t).ConfigSet(t.Context(), "maxmemory", "1").Err())
	a.writeEarly(1)
	assert.Equal(t, answer{1, "fwd=uri-miss; detail=store-error"}, b.read(1))
	assert.True(t, b.read(2).hit())
}

func TestBreakerSparesLaterRequests(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	link := redistest.NewLink(t, server)
	a := db.start(t, connect(t, link.Addr), redisstore.Config{})
	a.awaitHit(1)
	link.Stall()
	assert.Equal(t, "fwd=uri-miss; detail=store-error", a.read(1).status)

	lookups, failures := a.calls.entries.Load(), a.Stats().Total.StoreErrors
	assert.Equal(t, a.write(1), a.read(1).version)
	assert.Error(t, a.Invalidate(t.Context(), "items"))
	assert.Equal(t, lookups, a.calls.entries.Load())
	assert.Greater(t, a.Stats().Total.StoreErrors, failures)

	reads := db.reads.Load()
	reached, release := db.holdNextRead()
	first := a.beginRead(1)
	<-reached
	second := a.beginRead(1)
	redistest.Await(t, "the second request waits", func() bool { return a.Flights()[0].Waiters == 1 })
	release()
	<-first
	assert.Contains(t, (<-second).status, "collapsed")
	assert.Equal(t, reads+1, db.reads.Load())

	link.Restore()
	assert.EqualValues(t, 1, a.awaitHit(1).version)
}

func TestMissedInvalidationsLandWithoutTraffic(t *testing.T) {
	for name, overflow := range map[string]bool{"a few": false, "too many to keep": true} {
		t.Run(name, func(t *testing.T) {
			server, db := redistest.Start(t), new(database)
			link := redistest.NewLink(t, server)
			a, b := db.start(t, connect(t, link.Addr), redisstore.Config{}), db.start(t, connect(t, server.Addr), patient)
			b.read(1)
			b.read(2)
			link.Cut()
			a.write(1)
			for i := 0; overflow && i < 25_000; i++ {
				require.Error(t, a.Invalidate(t.Context(), fmt.Sprint("other:", i)))
			}
			assert.Zero(t, b.read(1).version, "the window that the docs state")

			link.Restore()
			redistest.Await(t, "the invalidation lands", func() bool { return b.read(1).version == 1 })
			redistest.Await(t, "the rest has landed", func() bool { return b.read(2).hit() != overflow })
		})
	}
}

// slowServer never answers a call with more than some number of arguments.
type slowServer struct {
	callCounter
	limit int
}

func (s *slowServer) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if len(cmd.Args()) > s.limit {
			<-ctx.Done()
			return ctx.Err()
		}
		return next(ctx, cmd)
	}
}

func TestLargeDebtIsRepaidInCallsThatFitTheTimeout(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	link := redistest.NewLink(t, server)
	client := connect(t, link.Addr)
	client.AddHook(&slowServer{limit: 1000})
	a, b := db.start(t, client, redisstore.Config{}), db.start(t, connect(t, server.Addr), patient)
	b.read(1)
	link.Cut()
	a.write(1)
	for i := range 9000 {
		require.Error(t, a.Invalidate(t.Context(), fmt.Sprint("other:", i)))
	}
	link.Restore()
	assert.EqualValues(t, 1, a.awaitHit(1).version)
	assert.EqualValues(t, 1, b.read(1).version)
}

func TestCloseDeliversOrReportsWhatIsOwed(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	link := redistest.NewLink(t, server)
	a, b := db.start(t, connect(t, link.Addr), patient), db.start(t, connect(t, server.Addr), patient)
	b.read(1)
	link.Cut()
	a.write(1)
	link.Restore()
	require.NoError(t, a.Close())
	assert.EqualValues(t, 1, b.read(1).version)
	assert.Equal(t, a.write(1), b.read(1).version, "a write after Close still invalidates")

	c := db.start(t, connect(t, link.Addr), redisstore.Config{NearCacheLag: redistest.Patience})
	c.subscribe(core.All())
	link.Stall()
	c.write(1)
	assert.ErrorContains(t, c.Close(), "invalidations that Redis has not received")
}

func TestInvalidationDoesNotQueueBehindACrowd(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	link := redistest.NewLink(t, server)
	a := db.start(t, closing(t, redis.NewClient(&redis.Options{Addr: link.Addr, PoolSize: 2, ReadTimeout: redistest.Patience})), patient)
	a.awaitHit(1)
	link.Stall()
	lookups := a.calls.entries.Load()
	var reads []<-chan answer
	for range 500 {
		reads = append(reads, a.beginRead(1))
	}
	redistest.Await(t, "the pool is full", func() bool { return a.calls.entries.Load() >= lookups+8 })

	others, done := a.calls.all.Load()-a.calls.entries.Load(), make(chan error)
	go func() { done <- a.Invalidate(t.Context(), "item:2") }()
	redistest.Await(t, "the client has the invalidation", func() bool { return a.calls.all.Load()-a.calls.entries.Load() > others })
	assert.EqualValues(t, 8, a.calls.entries.Load()-lookups, "lookups ahead of it")
	link.Restore()
	assert.NoError(t, <-done)
	for _, read := range reads {
		assert.True(t, (<-read).hit())
	}
}

func TestStartsWithoutRedis(t *testing.T) {
	server := redistest.Start(t)
	server.Kill()
	a := new(database).start(t, connect(t, server.Addr), redisstore.Config{})
	assert.Equal(t, a.write(1), a.read(1).version)
	require.NoError(t, server.Restart())
	assert.EqualValues(t, 1, a.awaitHit(1).version)
}

func TestSentinelFailover(t *testing.T) {
	master, replica, sentinel := redistest.StartSentinel(t)
	db, ctx := new(database), t.Context()
	start := func() *instance {
		return db.start(t, closing(t, redis.NewFailoverClient(&redis.FailoverOptions{
			MasterName: redistest.MasterName, SentinelAddrs: []string{sentinel.Addr},
		})), redisstore.Config{})
	}
	a, b := start(), start()
	b.awaitHit(1)
	standby := replica.Client(t)
	redistest.Await(t, "the replica has the entry", func() bool { return len(entryKeys(t, standby)) == 1 })

	// The replica falls behind, and so never gets the invalidation.
	require.NoError(t, standby.ConfigSet(ctx, "masterauth", "wrong").Err())
	require.NoError(t, standby.ClientKillByFilter(ctx, "TYPE", "master").Err())
	db.versions[1].Store(1)
	redistest.Await(t, "the master has the invalidation", func() bool { return a.Invalidate(ctx, "item:1") == nil })
	master.Kill()
	require.Len(t, entryKeys(t, standby), 1)

	redistest.Await(t, "the cache answers again", func() bool {
		got := b.read(1)
		require.EqualValues(t, 1, got.version)
		return got.hit()
	})
	a.awaitHit(1)
	a.write(1)
	assert.EqualValues(t, 2, a.awaitHit(1).version)
	assert.EqualValues(t, 2, b.read(1).version)
}

func TestRequestWithANearDeadlineReachesItsHandlerInTime(t *testing.T) {
	link := redistest.NewLink(t, redistest.Start(t))
	a := new(database).start(t, connect(t, link.Addr), patient)
	link.Stall()
	defer link.Restore()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second) // half of it is left for the handler
	defer cancel()
	w := httptest.NewRecorder()
	a.handler.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/items/1", nil))
	assert.Equal(t, "routecache; fwd=uri-miss; detail=store-error", w.Header().Get("Cache-Status"), "and not cancelled")
}
