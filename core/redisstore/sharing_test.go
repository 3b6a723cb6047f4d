package redisstore_test

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

// pair starts two instances on one Redis.
func pair(t *testing.T, options ...core.Option) (db *database, a, b *instance) {
	server, db := redistest.Start(t), new(database)
	return db, db.start(t, connect(t, server.Addr), patient, options...), db.start(t, connect(t, server.Addr), patient, options...)
}

func (in *instance) awaitLeaseAttempts(n int64) {
	in.t.Helper()
	n += in.calls.leases.Load()
	redistest.Await(in.t, "the instance has asked for a lease", func() bool { return in.calls.leases.Load() >= n })
}

func TestFillFromBeforeAWriteElsewhereIsNeitherJoinedNorStored(t *testing.T) {
	db, a, b := pair(t)
	reached, release := db.holdNextRead()
	early := b.beginRead(1)
	<-reached
	a.writeEarly(1)

	assert.EqualValues(t, 1, b.read(1).version)
	release()
	assert.Equal(t, answer{0, "fwd=uri-miss; detail=invalidated"}, <-early)
	assert.Equal(t, answer{1, "hit"}, a.read(1))
	assert.Equal(t, answer{1, "hit"}, b.read(1))
}

func TestColdKeyRunsOnceForTheFleet(t *testing.T) {
	db, a, b := pair(t)
	reached, release := db.holdNextRead()
	reads := []<-chan answer{a.beginRead(1)}
	<-reached
	for range 20 {
		reads = append(reads, a.beginRead(1), b.beginRead(1))
	}
	b.awaitLeaseAttempts(3)
	release()
	for _, read := range reads {
		assert.Zero(t, (<-read).version)
	}
	assert.EqualValues(t, 1, db.reads.Load())
}

// gate holds back a client's scripts while it is locked.
type gate struct {
	callCounter
	sync.RWMutex
	arrived atomic.Int64
}

func (g *gate) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if cmd.Name() == "evalsha" {
			g.arrived.Add(1)
			g.RLock()
			defer g.RUnlock()
		}
		return next(ctx, cmd)
	}
}

func TestCrowdSharesTheFetchOfABody(t *testing.T) {
	const crowd, size = 200, 256 << 10
	server, db := redistest.Start(t), &database{padding: size}
	link := redistest.NewLink(t, server)
	wide := closing(t, redis.NewClient(&redis.Options{Addr: link.Addr, PoolSize: crowd, ReadTimeout: -1}))
	var lookups gate // a reader that comes after the others have finished is no part of a crowd
	wide.AddHook(&lookups)
	a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, wide, patient)
	for version := range int64(2) { // first with no copy, then with an old one
		a.read(1)
		lookups.Lock()
		calls, received := lookups.arrived.Load(), link.Received.Load()
		var reads []<-chan answer
		for range crowd {
			reads = append(reads, b.beginRead(1))
		}
		redistest.Await(t, "all have asked", func() bool { return lookups.arrived.Load() >= calls+crowd })
		lookups.Unlock()
		for _, read := range reads {
			require.Equal(t, answer{version, "hit"}, <-read)
		}
		assert.Less(t, link.Received.Load()-received, int64(4*size))
		a.write(1)
	}
}

func TestStaleKeyIsRefreshedOnceForTheFleet(t *testing.T) {
	db, a, b := pair(t, core.TTL(time.Hour), core.StaleWhileRevalidate(time.Hour))
	a.read(1)
	db.versions[1].Store(1)
	_, err := a.MarkStale(t.Context(), core.All())
	require.NoError(t, err)

	reached, release := db.holdNextRead()
	assert.Contains(t, a.read(1).status, "detail=stale")
	<-reached
	redistest.Await(t, "the other instance has tried to refresh", func() bool {
		assert.Contains(t, b.read(1).status, "detail=stale")
		return b.calls.leases.Load() >= 2
	})
	release()
	redistest.Await(t, "the refresh has reached the other instance", func() bool { return b.read(1) == answer{1, "hit"} })
	assert.EqualValues(t, 2, db.reads.Load())
}

func TestLeaseLastsWhileItsHolderLivesAndNoLonger(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	link, admin := redistest.NewLink(t, server), server.Client(t)
	a, b := db.start(t, connect(t, link.Addr), patient), db.start(t, connect(t, server.Addr), patient)
	reached, release := db.holdNextRead()
	holder := a.beginRead(1)
	<-reached
	lease := admin.Keys(t.Context(), "routecache:lease:*").Val()
	require.Len(t, lease, 1)
	end := admin.PExpireTime(t.Context(), lease[0]).Val()
	redistest.Await(t, "the lease is renewed", func() bool { return admin.PExpireTime(t.Context(), lease[0]).Val() > end })

	waiter := b.beginRead(1)
	b.awaitLeaseAttempts(2)
	assert.EqualValues(t, 1, db.reads.Load())
	link.Cut()
	assert.Equal(t, answer{0, "fwd=uri-miss; stored"}, <-waiter)
	assert.Zero(t, admin.Exists(t.Context(), lease[0]).Val())
	release()
	<-holder
}

func TestInstancesDoNotQueueForAnswersThatCannotBeReused(t *testing.T) {
	for name, options := range map[string][]core.Option{
		"not stored":  {core.Statuses(http.StatusNoContent)},
		"never fresh": {core.TTL(0), core.StaleIfError(time.Hour)},
	} {
		t.Run(name, func(t *testing.T) {
			server, db := redistest.Start(t), new(database)
			start := func() *instance { return db.start(t, connect(t, server.Addr), patient, options...) }
			reached, release := db.holdNextRead()
			reads := []<-chan answer{start().beginRead(1)}
			<-reached
			waiting := []*instance{start(), start()}
			for _, in := range waiting {
				reads = append(reads, in.beginRead(1))
				in.awaitLeaseAttempts(2)
			}

			proceed := make(chan struct{})
			db.during.Store(new(func() { <-proceed }))
			release()
			redistest.Await(t, "one runs the handler", func() bool { return db.reads.Load() >= 2 })
			attempts := waiting[0].calls.leases.Load() + waiting[1].calls.leases.Load()
			redistest.Await(t, "the other runs it or keeps asking", func() bool {
				return db.reads.Load() == 3 || waiting[0].calls.leases.Load()+waiting[1].calls.leases.Load() > attempts+50
			})
			assert.EqualValues(t, 3, db.reads.Load())
			close(proceed)
			for _, read := range reads {
				assert.Zero(t, (<-read).version)
			}
		})
	}
}

func TestEntryOperationsReachOtherInstances(t *testing.T) {
	_, a, b := pair(t)
	ctx, first := t.Context(), core.URL("http://example.com/items/1")
	b.read(1)
	entry, err := a.Get(ctx, first)
	require.NoError(t, err)
	assert.Equal(t, []string{"item:1", "items"}, entry.Tags)
	assert.ErrorIs(t, a.Add(ctx, first, core.Response{}), core.ErrExists)

	require.NoError(t, a.Update(ctx, first, core.Response{Body: []byte("7")}))
	assert.Equal(t, answer{7, "hit"}, b.read(1))
	require.NoError(t, a.Invalidate(ctx, "item:1"))
	time.Sleep(wellBefore)
	assert.False(t, b.read(1).hit())

	b.read(2)
	entries, err := a.List(ctx, core.Named("items"))
	require.NoError(t, err)
	assert.Len(t, entries, 2)
	deleted, err := a.Delete(ctx, core.Prefix("/items/2"))
	require.NoError(t, err)
	assert.Equal(t, 1, deleted)
	assert.True(t, b.read(1).hit())
	assert.False(t, b.read(2).hit())
}

func (in *instance) subscribe(selector core.Selector) <-chan core.Event {
	events := make(chan core.Event, 64)
	_, err := in.Subscribe(in.t.Context(), selector, func(e core.Event) { events <- e })
	require.NoError(in.t, err)
	return events
}

func TestEventsReachOtherInstancesOnce(t *testing.T) {
	_, a, b := pair(t)
	here, there := a.subscribe(core.All()), b.subscribe(core.Named("item:1"))
	a.read(2)
	a.read(1)
	stored := <-there
	assert.Equal(t, core.Stored, stored.Kind)
	assert.Equal(t, "http://example.com/items/1", stored.Entry.URL)

	require.NoError(t, b.Invalidate(t.Context(), "item:1"))
	for _, want := range []core.EventKind{core.Stored, core.Stored, core.Invalidated} {
		assert.Equal(t, want, (<-here).Kind)
	}
	assert.Equal(t, []string{"item:1"}, (<-there).Names)
}

func TestSubscriberLearnsOfLostEvents(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	toA, toB := redistest.NewLink(t, server), redistest.NewLink(t, server)
	a, b := db.start(t, connect(t, toA.Addr), patient), db.start(t, connect(t, toB.Addr), patient)
	events := b.subscribe(core.All())

	toB.Cut()
	a.write(1)
	toB.Restore()
	awaitEvent := func(wanted func(core.Event) bool) {
		for e := range events {
			if wanted(e) {
				return
			}
		}
	}
	awaitEvent(func(e core.Event) bool { return e.Kind == core.Lost }) // the write's own event may come first

	// A sender that was cut off delivers late, and only after the invalidation itself.
	b.read(2)
	toA.Cut()
	a.write(2)
	toA.Restore()
	awaitEvent(func(e core.Event) bool { return len(e.Names) > 0 && e.Names[0] == "/items/2" })
	assert.EqualValues(t, 1, b.read(2).version)
}

func TestSubscriberOnANearCacheReadsWhatItWasToldOf(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	a := db.start(t, connect(t, server.Addr), patient)
	b := db.start(t, connect(t, server.Addr), redisstore.Config{Timeout: redistest.Patience, NearCacheLag: time.Hour})
	seen := make(chan int64)
	_, err := b.Subscribe(t.Context(), core.All(), func(e core.Event) {
		if e.Kind == core.Invalidated {
			seen <- b.read(1).version
		}
	})
	require.NoError(t, err)
	for range 50 {
		b.read(1)
		require.Equal(t, a.write(1), <-seen)
	}
}
