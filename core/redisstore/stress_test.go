package redisstore_test

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

const stressItems, stressWorkers = 8, 6

// stress reads and writes on three instances, and counts the reads that are older than a write
// which was acknowledged before they began.
type stress struct {
	instances    [3]*instance
	acknowledged [stressItems][3]atomic.Int64 // by item, and by the instance that wrote
	operations   atomic.Int64
	hits         atomic.Int64

	// period is odd from the start of a fault until the window that the docs state has passed.
	period                atomic.Int64
	old, oldWithinAWindow atomic.Int64
}

func (s *stress) start(t *testing.T, addr string, cfg redisstore.Config) {
	db := new(database)
	for i := range s.instances {
		s.instances[i] = db.start(t, connect(t, addr), cfg, core.TTL(20*time.Millisecond), core.StaleWhileRevalidate(time.Hour))
	}
}

func (s *stress) run(more func() bool) {
	var workers sync.WaitGroup
	for worker := range uint64(stressWorkers) {
		workers.Go(func() {
			for random := rand.New(rand.NewPCG(5, worker)); more(); s.operations.Add(1) {
				if id, at := random.IntN(stressItems), random.IntN(len(s.instances)); random.IntN(20) == 0 {
					s.write(id, at)
				} else {
					s.read(id, at)
				}
			}
		})
	}
	workers.Wait()
}

// crowd sends many more callers to the first instance. One in fifty writes.
func (s *stress) crowd(callers, requests int) {
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for n := caller; n < caller+requests; n++ {
				if s.operations.Add(1); n%50 == 0 {
					s.write(caller%stressItems, 0)
				} else {
					s.read(caller%stressItems, 0)
				}
			}
		})
	}
	running.Wait()
}

func (s *stress) write(id, at int) {
	version, latest := s.instances[at].write(id), &s.acknowledged[id][at]
	for seen := latest.Load(); seen < version && !latest.CompareAndSwap(seen, version); {
		seen = latest.Load()
	}
}

func (s *stress) read(id, at int) {
	period, own, least := s.period.Load(), s.acknowledged[id][at].Load(), int64(0)
	for i := range s.instances {
		least = max(least, s.acknowledged[id][i].Load())
	}
	got := s.instances[at].read(id)
	switch calm := period%2 == 0 && period == s.period.Load(); {
	case got.version < own || got.version < least && calm: // an instance always sees its own writes
		s.old.Add(1)
	case got.version < least:
		s.oldWithinAWindow.Add(1)
	case got.hit():
		s.hits.Add(1)
	}
}

func TestNoOldReadOnThreeInstances(t *testing.T) {
	operations := int64(100_000)
	if testing.Short() {
		operations = 5000
	}
	var s stress
	s.start(t, redistest.Start(t).Addr, patient)
	s.run(func() bool { return s.operations.Load() < operations })
	t.Logf("%d operations, %d hits, %d old reads", s.operations.Load(), s.hits.Load(), s.old.Load())
	assert.Zero(t, s.old.Load())
	assert.Greater(t, s.hits.Load(), operations/2)
}

func TestFaultsFailNoRequestAndCauseOldReadsOnlyInTheirWindow(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes real outages")
	}
	server := redistest.Start(t, "--repl-diskless-sync-delay", "0")
	link, admin := redistest.NewLink(t, server), server.Client(t)
	var s stress
	// Each stall lasts this long. With less, a busy machine could open a window of its own.
	s.start(t, link.Addr, redisstore.Config{Timeout: 3 * time.Second})
	var ended atomic.Bool
	var running sync.WaitGroup
	running.Go(func() { s.run(func() bool { return !ended.Load() }) })
	defer running.Wait()
	defer ended.Store(true)

	await := func(counter *atomic.Int64) {
		const total, step = 3000, 100 // each step has the whole patience, so that the pace does not matter
		for goal, end := counter.Load()+step, counter.Load()+total; goal <= end; goal += step {
			redistest.Await(t, "the work has gone on", func() bool { return counter.Load() >= goal })
		}
	}
	// The window ends when each instance has delivered what it owes, which its hits prove.
	outage := func(begin, end func()) {
		s.period.Add(1)
		begin()
		await(&s.operations)
		end()
		for _, in := range s.instances {
			in.awaitHit(stressItems)
		}
		s.period.Add(1)
		await(&s.hits)
	}
	for range 2 {
		outage(server.Kill, func() { require.NoError(t, server.Restart()) })
		outage(link.Stall, link.Restore)
		require.NoError(t, admin.FlushAll(t.Context()).Err()) // which opens no window
		await(&s.hits)
		outage(link.Cut, link.Restore)
	}

	// Neither a crowd nor a slow link opens a window.
	s.crowd(2000, 10)
	link.Delay(100 * time.Millisecond)
	s.crowd(50, 10)
	link.Delay(0)
	await(&s.hits)

	replica := redistest.Start(t)
	replica.Follow(t, server)
	s.period.Add(1)
	redistest.SwitchOver(t, link, server, replica)
	time.Sleep(time.Second)
	s.period.Add(1)
	await(&s.hits)

	t.Logf("%d operations, %d hits, %d old reads, and %d within a window",
		s.operations.Load(), s.hits.Load(), s.old.Load(), s.oldWithinAWindow.Load())
	assert.Zero(t, s.old.Load())
}
