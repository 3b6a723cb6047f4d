package core

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

// Pauses between attempts at a lease that another instance holds.
const (
	firstLeasePause = 2 * time.Millisecond
	lastLeasePause  = 50 * time.Millisecond
)

// claim makes sure that the handler has to run, and that no other instance is running it.
// It returns false if the response has been stored meanwhile, or if every client has left.
func (f *fill) claim() bool {
	v, c := f.visit, f.cache
	if f.run.Details.refresh || v.forced || v.alone || f.found.at.stamp == (store.Stamp{}) {
		return true
	}
	var name string
	if p := v.policy; c.fleet != nil && v.r.Method != http.MethodHead && (p.origin || p.ttlFunc != nil || p.life.Total() > 0) {
		name = c.leaseName(f, &f.run.Details)
	}
	for pause := firstLeasePause; ; pause = min(2*pause, lastLeasePause) {
		held := true
		if name != "" {
			f.endLease, held = c.lease(f, name)
		}
		// The last flight, here or elsewhere, may have ended between the lookup and now.
		was := f.found
		if f.found = v.lookup(); f.found.record != nil && f.found.age < f.found.record.Response.Life.TTL &&
			(was.record == nil || !was.record.Response.Born.Equal(f.found.record.Response.Born)) ||
			f.found.sibling && !was.sibling {
			v.waits++
			return false
		}
		if held || time.Since(f.run.Started) >= c.cfg.MaxWait {
			return true
		}
		select {
		case <-f.Done():
			return false
		case <-time.After(pause):
		}
	}
}

// leaseName returns what a flight leases, or "" if the store cannot be reached. The name changes
// with each write that concerns the flight, so that nobody waits for a run that a write has overtaken.
func (c *Cache) leaseName(ctx context.Context, d *flightDetails) string {
	marks, err := c.store.Marks(ctx, append(slices.Clip(d.tags), d.key))
	if err != nil {
		return ""
	}
	return d.name + "\n" + strconv.FormatUint(marks.Now.Epoch, 36) + "." + strconv.FormatUint(slices.Max(marks.Last), 36)
}

// lease tries for a lease once. If the store fails, this instance goes ahead by itself.
func (c *Cache) lease(ctx context.Context, name string) (end func(futile bool), held bool) {
	release, err := c.fleet.Lease(ctx, name)
	if release == nil {
		return func(bool) {}, err != nil
	}
	// A handler that ignores its context must not hold up those who come after its clients have left.
	var once sync.Once
	stop := context.AfterFunc(ctx, func() { once.Do(func() { release(false) }) })
	return func(futile bool) {
		stop()
		once.Do(func() { release(futile) })
	}, true
}
