package read

import (
	"net/http"
	"sync"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/verify"
)

// shadow is the way of a read under Shadow: the handler answers it, whatever is stored. What would have
// been a fresh hit is compared with that answer. Anything else is a fill that nobody joins.
func (r *read) shadow() {
	var found found
	r.lookup(&found)
	r.shadowed = policy.ShadowMiss
	if found.Record != nil && !r.forced && policy.UseOf(&found.life, found.Age, r.id.Client) != policy.Refetch {
		if r.shadowed = policy.ShadowHit; found.fresh() {
			r.shadowHit(&found)
			return
		}
	}
	// Without the old entry, nothing stands in for a failure and no validator is added to the request.
	found.Record, r.alone = nil, true
	run, _ := r.joinFlight(&found)
	r.fill(run, &found)
}

func (r *read) shadowHit(found *found) {
	request, h := r.copyForChecks(), r.x.Writer().Header()
	label := sync.OnceFunc(func() { h.Add("Cache-Status", bypassNote(policy.ShadowHit)) })
	fresh, takenOver := r.runWatched(capture.NewGate(r.x.Writer(), capture.OnStatus(func(int) { label() })), capture.Watch)
	if takenOver {
		return
	}
	label()
	r.count(telemetry.Bypass, policy.ShadowHit)
	if request == nil || fresh == nil {
		return
	}
	if fresh.Status == 0 { // only a replay can tell what the application makes of it
		fresh = nil
	}
	r.Checker.Shadow(&verify.Read{Route: r.checkedRoute(), Request: request, Record: found.Record, At: found.At.Stamp}, fresh)
}

// shadowReason returns what a shadowed fill is labelled and counted as, given why it is not stored.
func (r *read) shadowReason(why policy.Reason) policy.Reason {
	if why == policy.None || r.shadowed == policy.ShadowHit {
		return r.shadowed
	}
	return why
}

func (r *read) labelShadowed(h http.Header, why policy.Reason) {
	h.Add("Cache-Status", bypassNote(r.shadowReason(why)))
}
