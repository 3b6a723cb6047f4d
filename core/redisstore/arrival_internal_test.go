package redisstore

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

func TestOffsetNeverPlacesAnArrivalTooLate(t *testing.T) {
	const ms, arrival = time.Millisecond, 10 * time.Second
	// A call is sent and answered at two uptimes, and Redis, an hour ahead, tells the time at a third.
	type call struct{ sent, told, received time.Duration }
	for name, c := range map[string]struct {
		calls []call
		early time.Duration // by how much the arrival is placed too early
		none  bool
	}{
		"no call":                    {none: true},
		"by the way back of a reply": {calls: []call{{arrival, arrival + 30*ms, arrival + 60*ms}}, early: 30 * ms},
		"the best call counts": {
			calls: []call{{arrival - 3*ms, arrival - 2*ms, arrival - ms}, {arrival, arrival + ms, arrival + 60*ms}}, early: ms,
		},
		"an old call is worth less": {calls: []call{{0, 0, 0}, {arrival, arrival + ms, arrival + 61*ms}}, early: 10 * ms},
		"Redis's clock steps back": {
			calls: []call{{arrival - ms, arrival - ms, arrival - ms}, {arrival, arrival - time.Second, arrival}}, early: time.Second,
		},
		"Redis's clock jumps ahead after the arrival": {
			calls: []call{{arrival - ms, arrival - ms, arrival - ms}, {arrival + ms, arrival + time.Second, arrival + ms}}, none: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			var o offset
			for _, call := range c.calls {
				o.sample(call.sent, call.received, uint64((time.Hour + call.told).Microseconds()))
			}
			if c.none {
				assert.Zero(t, o.before(arrival))
				return
			}
			want := (time.Hour + arrival - c.early).Microseconds()
			assert.Less(t, o.before(arrival), want)
			assert.Greater(t, o.before(arrival), want-200)
		})
	}
}

func TestStampOfAnArrival(t *testing.T) {
	const epoch, former = 1_000_000_000, 5
	at := func(seq uint64) store.Stamp { return store.Stamp{Epoch: epoch, Seq: seq} }
	timed, useless := remote.Reading{Stamp: at(900), Timed: 900}, store.Stamp{Epoch: epoch - 1}
	for name, c := range map[string]struct {
		known   store.Stamp
		arrived int64 // since the epoch
		now     remote.Reading
		own     []store.Stamp // acknowledged after the arrival
		usurper uint64
		want    store.Stamp
	}{
		"every write came before":             {arrived: 1000, now: timed, want: at(900)},
		"a write came after":                  {arrived: 500, now: timed, want: at(500)},
		"a known reading beats the clocks":    {known: at(700), arrived: 500, now: timed, want: at(700)},
		"an own write beats the clocks":       {arrived: 1000, now: timed, own: []store.Stamp{at(900), at(800)}, want: at(799)},
		"a former release wrote last":         {arrived: 1000, now: remote.Reading{Stamp: at(902), Timed: 900}, want: at(900)},
		"it wrote before the arrival":         {arrived: 700, now: remote.Reading{Stamp: at(900), Timed: 900, Untimed: 600}, want: at(700)},
		"it may have written after":           {known: at(9), arrived: 500, now: remote.Reading{Stamp: at(900), Timed: 900, Untimed: 600}, want: at(9)},
		"the request's lookup began a ledger": {arrived: -100, now: remote.Reading{Stamp: at(0)}, want: at(0)},
		"a ledger was lost meanwhile":         {known: store.Stamp{Epoch: former}, arrived: -100, now: timed, usurper: epoch, want: useless},
		"it was lost before the arrival":      {known: store.Stamp{Epoch: former}, arrived: 100, now: timed, usurper: epoch, want: at(100)},
		"one may have expired meanwhile":      {arrived: -9_000_000, now: timed, want: useless},
		"an own write went to another ledger": {arrived: -100, now: timed, own: []store.Stamp{{Epoch: former, Seq: 1}}, want: useless},
	} {
		t.Run(name, func(t *testing.T) {
			h := history{usurper: c.usurper}
			h.wrote(at(1)) // before the arrival
			for _, own := range c.own {
				h.wrote(own)
			}
			assert.Equal(t, c.want, h.stampAt(remote.Arrival{Known: c.known, Writes: 1}, c.now, epoch+c.arrived))
		})
	}
}
