package redisstore_test

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/internal/test/redistest"
)

func TestArrivalAcrossInstances(t *testing.T) {
	topologies(t, func(t *testing.T, _ []*redistest.Server, join func() redis.UniversalClient) {
		db := new(database)
		writer, busy := db.start(t, join(), patient), db.start(t, join(), patient)
		busy.awaitHit(0)
		id := 0
		for name, reader := range map[string]func() *instance{
			"on an instance in use":            func() *instance { return busy },
			"on one that has not called Redis": func() *instance { return db.start(t, join(), patient) },
		} {
			t.Run("a write after the arrival, "+name, func(t *testing.T) {
				id++
				in := reader()
				reached, release := db.holdNextArrival()
				early := in.beginRead(id)
				<-reached
				written := writer.write(id)
				release()
				assert.Equal(t, answer{0, "fwd=uri-miss; detail=invalidated"}, <-early)
				assert.Equal(t, answer{written, "fwd=uri-miss; stored"}, in.read(id))
			})

			t.Run("a write before it, and one to another item after it, "+name, func(t *testing.T) {
				id++
				in, written := reader(), writer.writeEarly(id)
				reached, release := db.holdNextArrival()
				read := in.beginRead(id)
				<-reached
				writer.write(0)
				release()
				assert.Equal(t, answer{written, "fwd=uri-miss; stored"}, <-read)
			})
		}
	})
}

func TestWriteThatIsLostWithItsLedgerStillDefeatsAnEarlierArrival(t *testing.T) {
	server, db := redistest.Start(t), new(database)
	a, b := db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient)
	b.awaitHit(0)
	reached, release := db.holdNextArrival()
	early := b.beginRead(1)
	<-reached
	written := a.write(1)
	require.NoError(t, server.Client(t).FlushAll(t.Context()).Err())
	release()
	assert.Equal(t, answer{0, "fwd=uri-miss; detail=invalidated"}, <-early)
	assert.Equal(t, answer{written, "fwd=uri-miss; stored"}, b.read(1))
}

func TestHandlerRunOfAnEarlierArrivalIsNotJoined(t *testing.T) {
	db, a, b := pair(t)
	arrived, proceed := db.holdNextArrival()
	early := b.beginRead(1)
	<-arrived
	written := a.write(1)
	reached, release := db.holdNextRead()
	proceed()
	<-reached
	assert.Equal(t, written, b.read(1).version)
	assert.Equal(t, written, a.read(1).version)
	release()
	assert.Zero(t, (<-early).version)
}
