package verify

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/telemetry"
	"github.com/routecache/routecache/internal/validity"
)

const (
	// grace is how long an entry stays under suspicion. It is long enough for a timestamp in whole
	// seconds to change, and for a slow write on another instance to be heard of.
	grace = 1250 * time.Millisecond
	// orderRuns is how often a list must keep its order before that counts. Go ranges over a map of
	// two elements in one order seven times out of eight.
	orderRuns = 48
	// maxSuspects keeps one route from using up the budget.
	maxSuspects = 8
)

// check compares one entry with the handler's answer, and finds out why they differ.
type check struct {
	*Checker
	*Read
	reread bool // no client asked: a test's write came before

	fresh    *Answer
	seen     differences // between the entry and fresh
	volatile differences // between fresh runs
	hits     int64       // that showed these differences; guarded by Checker.mu

	// What may yet excuse the differences.
	baseline validity.Baseline
	writing  []*Write    // in progress here when they were seen
	called   atomic.Bool // a call outside any write has invalidated the entry since
}

// suspectKey names the checks that would come to the same result.
type suspectKey struct{ route, key, places string }

// run is the way of every check. A commit comes before its invalidation, so a difference counts only
// if the entry is still valid when all writes that might have made it have ended.
func (k *check) run() {
	if !k.differs() || !k.suspect() {
		return
	}
	defer k.acquit()
	k.writing = k.writes.inProgress()
	if !k.leaveOutVolatile() {
		return
	}
	briefly, cancel := context.WithTimeout(k.ctx, grace)
	settled := awaitWrites(briefly, k.writing)
	cancel()
	clock, valid := k.valid()
	if !valid {
		return
	}
	writes := k.writes.since(k.witnesses.lastRight(k.Record))
	caller := k.dependsOnCaller()
	switch {
	case len(k.wrong()) == 0:
	case caller.proved:
		k.convictOfCaller(caller, settled)
	default:
		k.convictInTime(caller, writes, clock, settled)
	}
}

// differs makes the first comparison.
func (k *check) differs() bool {
	if k.reread {
		if _, valid := k.valid(); !valid || !k.Record.Response.Fresh(time.Now()) {
			return false
		}
	}
	if k.fresh == nil {
		if k.fresh = k.send(k.Request); k.fresh == nil && k.ctx.Err() == nil {
			k.Lost(k.Route.Name)
		}
	}
	if !k.fresh.telling() {
		return false
	}
	if k.tests.compared.Add(1); !k.reread {
		k.counts().Verified.Add(1)
	}
	k.volatile = k.lessons.get(k.Route.Name, Volatile)
	k.seen = compare(answerOf(k.Record), k.fresh).without(k.volatile)
	switch {
	case len(k.seen) == 0:
		k.witnesses.note(k.Read, k.Testing())
	case k.Route.Shadow && k.witnesses.knownWrong(k.Record, k.seen):
		k.counts().WrongHits.Add(1)
	default:
		return true
	}
	return false
}

func (k *check) counts() *telemetry.Route { return k.cfg.Telemetry.Route(k.Route.Name) }

func answerOf(r *store.Record) *Answer {
	return &Answer{r.Response.Status, r.Response.Fields, r.Response.Body}
}

// telling reports whether an answer says anything of the entry. A failure or a rate limit does not.
func (a *Answer) telling() bool {
	return a != nil && a.Status < http.StatusInternalServerError && a.Status != http.StatusTooManyRequests &&
		a.Status != http.StatusRequestTimeout
}

// wrong returns the differences that nothing has explained.
func (k *check) wrong() differences { return k.seen.without(k.volatile) }

// ask replays a request. It returns nil if that tells nothing.
func (k *check) ask(r *Request) *Answer {
	if a := k.send(r); a.telling() {
		return a
	}
	return nil
}

func (k *check) send(r *Request) *Answer {
	turns := k.replays
	if k.Testing() {
		turns = k.tests.replays
		defer k.tests.replayed.Add(1)
	}
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-k.ctx.Done():
		return nil
	}
	return r.Send(k.ctx, k.Record.Response, r.Header, r.Query)
}

func (k *check) suspectKey() suspectKey {
	return suspectKey{k.Route.Name, k.Record.Key, strings.Join(slices.Sorted(maps.Keys(k.seen)), " ")}
}

// suspect reports whether this check is the one to look into its differences.
func (k *check) suspect() bool {
	key, hits := k.suspectKey(), int64(1)
	if k.reread {
		hits = 0
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if first := k.suspects[key]; first != nil {
		first.hits += hits
		return false
	}
	others := 0
	for other := range k.suspects {
		if other.route == key.route {
			others++
		}
	}
	if others >= maxSuspects && !k.Testing() {
		return false
	}
	k.hits, k.suspects[key] = hits, k
	return true
}

// acquit ends the suspicion, and returns the hits that were under it.
func (k *check) acquit() int64 {
	key := k.suspectKey()
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.suspects[key] == k {
		delete(k.suspects, key)
	}
	return k.hits
}

// valid reads the clock, and reports whether nobody else has invalidated the entry, or is due to.
func (k *check) valid() (store.Stamp, bool) {
	k.baseline.Since = k.Record.Stamp
	repeating := k.cfg.Repeating(k.Record.Tags)
	now, stands := k.cfg.Clock.Stands(k.ctx, &k.baseline, k.Record.Key, k.Record.Tags)
	return now, stands && !repeating
}

// convictOfCaller reports an entry that was made for another caller. That takes no grace, unless a
// write that is still unaccounted for might have changed the data between the runs.
func (k *check) convictOfCaller(caller dependence, settled bool) {
	if k.shared || !settled {
		if _, valid := k.valid(); !valid {
			return
		}
	}
	k.drop()
	k.report(WrongCaller, sighting{fields: caller.places.names(), causes: caller.causes, refused: refuses(k.fresh.Status)})
	k.lessons.learn(k.Route.Name, WrongCaller, caller.places)
}

// convictInTime reports an entry that is still wrong after the grace, unless an invalidation that
// was on its way has come by then.
func (k *check) convictInTime(caller dependence, writes []writeRoute, clock store.Stamp, settled bool) {
	if !k.leaveOutClocks(clock) {
		return
	}
	// An invalidation after the writes here had settled is a later write's, and excuses nothing. But
	// one from another instance, or from a call outside any write, cannot be placed.
	doubt := !settled || k.shared || k.called.Load()
	if _, valid := k.valid(); doubt && !valid {
		return
	}
	if k.drop(); doubt && !k.standsAfterWrites(clock) {
		return
	}
	if !settled {
		writes = k.writes.since(k.witnesses.lastRight(k.Record))
	}

	old := k.wrong().without(k.lessons.get(k.Route.Name, WrongCaller))
	if len(old) == 0 { // all of it is known to depend on the caller
		k.report(WrongCaller, sighting{fields: k.wrong().names(), unsure: true})
		return
	}
	s := sighting{fields: old.names(), unsure: !caller.excluded && !k.keyedByCredentials()}
	unwritten := clock.Seq <= k.Record.Response.Since
	if s.unsure && (refuses(k.fresh.Status) || caller.untested && unwritten) {
		s.causes, s.refused = []input{{kind: credentials}}, refuses(k.fresh.Status)
		k.report(WrongCaller, s)
		return
	}
	s.writes, s.names, s.elsewhere = writes, k.resourcesAmong(k.Record.Tags), k.shared && !unwritten
	k.report(Outdated, s)
	k.lessons.learn(k.Route.Name, Outdated, old)
}

// keyedByCredentials reports whether all who get the entry have the same credentials.
func (k *check) keyedByCredentials() bool { return !k.Route.Shared && k.Route.Identity == nil }

// standsAfterWrites waits for the writes that were in progress, here and elsewhere, and reports whether
// none of them invalidated the entry.
func (k *check) standsAfterWrites(clock store.Stamp) bool {
	if !awaitWrites(k.ctx, k.writing) {
		return false
	}
	if k.shared {
		if !k.beacon.await(k.ctx, clock) {
			return false
		}
		if repeat := time.Duration(k.longestRepeat.Load()); repeat > 0 && !k.Testing() { // another instance may have one pending
			pause(k.ctx, repeat)
		}
	}
	_, valid := k.valid()
	return valid && k.ctx.Err() == nil
}

func (k *check) drop() {
	if k.Route.Shadow {
		return
	}
	ctx := context.WithValue(k.ctx, writeKey{}, ownWrite)
	_, err := k.cfg.Clock.Mark(ctx, []string{validity.Ender(k.Record)}, &k.baseline.Own)
	k.cfg.Telemetry.StoreFailed(ctx, k.counts(), err)
	k.cfg.Telemetry.Dropped(ctx, k.Record, "wrong")
}

func (k *check) report(kind Kind, s sighting) {
	if k.Route.Shadow {
		k.witnesses.noteWrong(k.Record, k.seen)
	}
	k.counts().WrongHits.Add(k.acquit())
	k.findings.add(k.Route, kind, s)
}

func (c *Checker) resourcesAmong(names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, ok := c.cfg.Resources[name]
		return !ok
	})
}

func refuses(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}
