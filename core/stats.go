package core

import (
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/remote"
	"github.com/routecache/routecache/internal/telemetry"
)

// Stats is what this instance's cache has done since New.
type Stats struct {
	// Total is the sum over Routes.
	Total Counts
	// Routes holds the counts by route template, never by URL. The template "" has what belongs to
	// no known route, such as calls of Invalidate.
	Routes map[string]Counts
}

// Counts are the figures of one route, or of all. Each read that a client makes of an annotated
// route is in exactly one of Hits, StaleHits, Misses, Collapsed and Bypasses.
type Counts struct {
	Hits      int64            // answered with a fresh entry
	StaleHits int64            // answered with a stale one
	Misses    int64            // ran the handler, and stored its response
	Collapsed int64            // shared the run of an identical request
	Bypasses  map[string]int64 // stored nothing, by the reason that Cache-Status gave

	Refreshes       int64 // background refreshes started
	RefreshFailures int64
	Evictions       int64 // entries dropped to make room
	Invalidations   int64 // writes and calls that invalidated, however many entries each reached
	StoreErrors     int64
	SlowStoreCalls  int64 // calls that Redis was slow to answer; all are under the template ""

	ShadowHits, ShadowMisses int64 // the Bypasses that, without [Shadow], would have been hits or misses
	Verified                 int64 // hits and would-be hits that were compared with the handler's answer
	WrongHits                int64 // those of them that were wrong

	Entries int64 // in this instance's memory now
	Bytes   int64 // that those take, with their share of the indexes
}

// Stats returns the current figures.
func (c *Cache) Stats() Stats {
	s := Stats{Total: Counts{Bypasses: map[string]int64{}}, Routes: map[string]Counts{}}
	shared, _ := c.store.(remote.Conn)
	unrouted := c.telemetry.Route("")
	for name, route := range c.telemetry.Routes {
		counts := countsOf(route)
		if shared != nil && route == unrouted {
			counts.SlowStoreCalls = int64(shared.SlowCalls())
		}
		if counts.add(Counts{}) {
			s.Routes[name] = counts
			s.Total.add(counts)
		}
	}
	return s
}

// add adds other to c, and reports whether c has counted anything.
func (c *Counts) add(other Counts) (used bool) {
	for sum, n := range map[*int64]int64{
		&c.Hits: other.Hits, &c.StaleHits: other.StaleHits, &c.Misses: other.Misses, &c.Collapsed: other.Collapsed,
		&c.Refreshes: other.Refreshes, &c.RefreshFailures: other.RefreshFailures, &c.Evictions: other.Evictions,
		&c.Invalidations: other.Invalidations, &c.StoreErrors: other.StoreErrors, &c.Entries: other.Entries, &c.Bytes: other.Bytes,
		&c.SlowStoreCalls: other.SlowStoreCalls,
		&c.ShadowHits:     other.ShadowHits, &c.ShadowMisses: other.ShadowMisses, &c.Verified: other.Verified, &c.WrongHits: other.WrongHits,
	} {
		*sum += n
		used = used || *sum != 0
	}
	for why, n := range other.Bypasses {
		c.Bypasses[why] += n
	}
	return used || len(c.Bypasses) > 0
}

func countsOf(r *telemetry.Route) Counts {
	c := Counts{
		Hits: r.Hits(), StaleHits: r.StaleHits.Load(), Misses: r.Misses.Load(), Collapsed: r.Collapsed.Load(), Bypasses: map[string]int64{},
		Refreshes: r.Refreshes.Load(), RefreshFailures: r.RefreshFailures.Load(), Evictions: r.Evictions.Load(),
		Invalidations: r.Invalidations.Load(), StoreErrors: r.StoreErrors.Load(), Entries: r.Entries.Load(), Bytes: r.Bytes.Load(),
		ShadowHits: r.Bypasses[policy.ShadowHit].Load(), ShadowMisses: r.Bypasses[policy.ShadowMiss].Load(),
		Verified: r.Verified.Load(), WrongHits: r.WrongHits.Load(),
	}
	for why := range policy.Reasons {
		if n := r.Bypasses[why].Load(); n > 0 {
			c.Bypasses[why.String()] = n
		}
	}
	return c
}
