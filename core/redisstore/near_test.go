package redisstore_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

// longLag is a near cache that does not poll during a test.
var longLag = redisstore.Config{NearCacheLag: time.Hour, Timeout: redistest.Patience}

// awaitNearHit reads until a hit takes no round trip.
func (in *instance) awaitNearHit(id int) (got answer) {
	in.t.Helper()
	redistest.Await(in.t, "the near cache answers", func() bool {
		before := in.calls.entries.Load()
		got = in.read(id)
		return got.hit() && in.calls.entries.Load() == before
	})
	return got
}

func TestNearHitsNeedNoRedis(t *testing.T) {
	server := redistest.Start(t)
	link := redistest.NewLink(t, server)
	a := new(database).start(t, connect(t, link.Addr), longLag)
	a.awaitNearHit(1)
	link.Stall()
	defer link.Restore()
	for range 100 {
		require.True(t, a.read(1).hit())
	}
}

func TestNearCacheSeesItsOwnWritesAtOnce(t *testing.T) {
	a := new(database).start(t, connect(t, redistest.Start(t).Addr), longLag)
	for range 20 {
		a.awaitNearHit(1)
		require.Equal(t, a.write(1), a.read(1).version)
	}
}

func TestInvalidationsArePushedToANearCache(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), longLag)
	b.awaitNearHit(1)
	b.awaitNearHit(2)
	a.write(1)
	redistest.Await(t, "the write is seen, long before a poll", func() bool { return b.read(1).version == 1 })
	assert.True(t, b.read(2).hit())

	db.versions[2].Store(5)
	require.NoError(t, a.Clear(t.Context()))
	redistest.Await(t, "Clear is seen", func() bool { return b.read(2).version == 5 })
}

func TestNearCacheKeepsItsLag(t *testing.T) {
	const lag = 200 * time.Millisecond
	for name, fault := range map[string]func(*testing.T, *redistest.Server, *redistest.Link){
		"messages are lost": func(t *testing.T, server *redistest.Server, _ *redistest.Link) {
			require.NoError(t, server.Client(t).Do(t.Context(), "ACL", "SETUSER", "default", "-publish").Err())
		},
		"Redis is flushed": func(t *testing.T, server *redistest.Server, _ *redistest.Link) {
			require.NoError(t, server.Client(t).FlushAll(t.Context()).Err())
		},
		"the link stalls": func(_ *testing.T, _ *redistest.Server, link *redistest.Link) { link.Stall() },
		"the link is cut": func(_ *testing.T, _ *redistest.Server, link *redistest.Link) { link.Cut() },
	} {
		t.Run(name, func(t *testing.T) {
			server, db := redistest.Start(t), new(database)
			link := redistest.NewLink(t, server)
			a := db.start(t, connect(t, server.Addr), patient)
			b := db.start(t, connect(t, link.Addr), redisstore.Config{NearCacheLag: lag, Timeout: time.Second})
			for range 64 { // so that the hit is remembered too
				b.awaitNearHit(1)
			}
			fault(t, server, link)
			a.write(1)

			acknowledged := time.Now()
			redistest.Await(t, "the write is seen", func() bool {
				late := time.Since(acknowledged) > lag
				version := b.read(1).version
				require.False(t, late && version == 0, "an old response after the lag")
				return version == 1
			})
			link.Restore()
			assert.EqualValues(t, 1, b.awaitNearHit(1).version)
		})
	}
}
