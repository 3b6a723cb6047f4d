package redisstore

import (
	"sync"
	"time"
)

// driftDivisor allows the two clocks to drift apart by a thousandth, which is twice what NTP corrects.
const driftDivisor = 1000

// offset bounds how far Redis's clock is ahead of this connection's uptime. A reply tells the time at
// some moment between a call's start and its end, so each call gives bounds, and the best are kept.
type offset struct {
	mu        sync.Mutex
	sampled   bool
	low, high time.Duration // as of the uptime at
	at        time.Duration
	// jumpedAt is the uptime at which Redis's clock was last found to have jumped ahead.
	jumpedAt time.Duration
}

// sample takes the time that Redis told between two uptimes.
func (o *offset) sample(sent, received time.Duration, micros uint64) {
	told := time.Duration(micros) * time.Microsecond
	low, high := told-received, told+time.Microsecond-sent+(received-sent)/driftDivisor

	o.mu.Lock()
	defer o.mu.Unlock()
	drift := (received - o.at).Abs() / driftDivisor
	switch oldLow, oldHigh := o.low-drift, o.high+drift; {
	case !o.sampled || high < oldLow: // after a step back, the new bound errs on the safe side for the past too
	case low > oldHigh:
		o.jumpedAt = max(o.jumpedAt, received)
	default:
		low, high = max(low, oldLow), min(high, oldHigh)
	}
	o.sampled, o.low, o.high, o.at = true, low, high, received
}

// before returns a time in microseconds that Redis's clock had passed at an uptime, or zero if none is known.
func (o *offset) before(uptime time.Duration) int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.sampled || uptime < o.jumpedAt {
		return 0
	}
	return (uptime + o.low - (o.at-uptime).Abs()/driftDivisor).Microseconds() - 1
}
