package read

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/remote"
)

// Pauses between attempts at a lease that another instance holds.
const (
	firstLeasePause = 2 * time.Millisecond
	lastLeasePause  = 50 * time.Millisecond
)

// claim makes sure that the handler has to run, and that no other instance is running it.
// It returns false if the response has been stored meanwhile, or if every client has left.
func (f *fill) claim() bool {
	r, run := f.read, &f.flight.Details
	defer r.Clock.Forgo(&r.at.Note.Request, r.alone)
	if run.Refresh || r.forced || r.alone || run.began.Stamp == (store.Stamp{}) {
		return true
	}
	for pause := firstLeasePause; ; pause = min(2*pause, lastLeasePause) {
		held, changed := true, r.flights.Closed() != f.found.closed
		if _, shared := r.Store.(store.Fleet); shared && r.leases() {
			at, _ := r.id.Place(f.found.Slot, f.found.Vary, f.found.Sibling != nil)
			f.endLease, held, changed = r.lease(r.forStore(f), run, at, f.found.Record)
		}
		// The last flight, here or elsewhere, may have ended between the lookup and now.
		if was := f.found; changed {
			if r.lookup(&f.found); f.found.fresh() && (was.Record == nil || !was.Record.Response.Born.Equal(f.found.Record.Response.Born)) ||
				f.found.Sibling != nil && was.Sibling == nil {
				r.waits++
				return false
			}
		}
		if held || time.Since(f.flight.Started) >= r.MaxWait {
			return true
		}
		select {
		case <-f.Done():
			return false
		case <-time.After(pause):
		}
	}
}

// leases reports whether a fill by this request would ask other instances to wait for it.
func (r *read) leases() bool {
	return r.req.Method != http.MethodHead && !r.forced && !r.alone && r.Policy.MayStore()
}

// lease tries once for the lease on a run. If the store fails, this instance goes ahead by itself.
// changed is set if the record under key may no longer be the one seen.
func (rd *Reader) lease(ctx context.Context, run *Run, key string, seen *store.Record) (end func(futile bool), held, changed bool) {
	release, changed, err := claim(ctx, rd.Store, remote.Claim{Name: run.name, Tags: append(slices.Clip(run.tags), run.key), Key: key, Seen: seen})
	if release == nil {
		return func(bool) {}, err != nil, changed
	}
	// A handler that ignores its context must not hold up those who come after its clients have left.
	var once sync.Once
	stop := context.AfterFunc(ctx, func() { once.Do(func() { release(false) }) })
	return func(futile bool) {
		stop()
		once.Do(func() { release(futile) })
	}, true, changed
}

// claim is remote.Conn's Claim for any store.
func claim(ctx context.Context, conn store.Conn, c remote.Claim) (release func(futile bool), changed bool, _ error) {
	if quick, ok := conn.(remote.Conn); ok {
		return quick.Claim(ctx, c)
	}
	fleet, ok := conn.(store.Fleet)
	if !ok {
		return func(bool) {}, true, nil
	}
	// The name changes with each write that concerns the run.
	marks, err := conn.Marks(ctx, c.Tags)
	if err == nil {
		release, err = fleet.Lease(ctx, c.Name+"\n"+strconv.FormatUint(marks.Now.Epoch, 36)+"."+strconv.FormatUint(slices.Max(marks.Last), 36))
	}
	return release, true, err
}
