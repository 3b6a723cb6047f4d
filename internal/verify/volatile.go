package verify

import (
	"maps"
	"sync"

	"github.com/routecache/routecache/core/store"
)

// leaveOutVolatile runs the handler again, and sets aside what differs between fresh runs. It reports
// whether differences are left.
func (k *check) leaveOutVolatile() bool {
	second := k.ask(k.Request)
	if second == nil {
		return false
	}
	changed := compare(k.fresh, second)
	maps.Copy(k.volatile, changed)
	if changed = changed.within(k.seen); len(changed) > 0 {
		// A write between two runs changes a field too. One that is volatile goes on changing.
		if third := k.ask(k.Request); third != nil {
			k.learnVolatile(changed.within(compare(second, third)))
		}
	}

	isOrder := func(_ string, at difference) bool { return at.order }
	for runs := 0; runs < orderRuns && len(k.wrong().where(isOrder)) > 0; runs++ {
		next := k.ask(k.Request)
		if next == nil {
			return false
		}
		changed = compare(k.fresh, next)
		maps.Copy(k.volatile, changed)
		if k.learnVolatile(changed.where(isOrder)); len(changed.where(isOrder)) < len(changed) {
			// Fields change as well, so the order may follow from them.
			maps.Copy(k.volatile, k.wrong().where(isOrder))
		}
	}
	return len(k.wrong()) > 0
}

// learnVolatile remembers places for the route's later checks. If writes may have changed them, it
// takes only times and tokens, lest a price that is often written be left out for good.
func (k *check) learnVolatile(places differences) {
	if len(places) == 0 {
		return
	}
	if clock, valid := k.valid(); !valid || clock != k.At || len(k.writing)+len(k.writes.inProgress()) > 0 {
		places = places.where(func(_ string, at difference) bool { return at.clock || at.opaque })
	}
	k.reportVolatile(places)
}

func (k *check) reportVolatile(places differences) {
	if len(places) > 0 {
		k.lessons.learn(k.Route.Name, Volatile, places)
		k.findings.add(k.Route, Volatile, sighting{fields: places.names()})
	}
}

// leaveOutClocks runs the handler once more after the grace, since a time in whole seconds is the same
// in runs that follow each other. It reports whether differences are left.
func (k *check) leaveOutClocks(before store.Stamp) bool {
	if !pause(k.ctx, grace) {
		return false
	}
	late := k.ask(k.Request)
	if late == nil {
		return false
	}
	after, _ := k.valid()
	unwritten := after == before && len(k.writes.inProgress()) == 0 && !k.shared
	changed := compare(k.fresh, late).within(k.wrong())
	maps.Copy(k.volatile, changed.where(func(_ string, at difference) bool { return at.clock || at.tick || unwritten }))
	k.reportVolatile(changed.where(func(_ string, at difference) bool { return at.clock }))
	return len(k.wrong()) > 0
}

// lessons are the places of which a route's earlier checks have found out why they differ.
type lessons struct {
	mu     sync.Mutex
	places map[findingKey]differences
}

// get returns a copy, which is never nil.
func (l *lessons) get(route string, kind Kind) differences {
	l.mu.Lock()
	defer l.mu.Unlock()
	places := differences{}
	maps.Copy(places, l.places[findingKey{route, kind}])
	return places
}

func (l *lessons) learn(route string, kind Kind, places differences) {
	const maxLessons = 128 // of one kind, for one route
	l.mu.Lock()
	defer l.mu.Unlock()
	key := findingKey{route, kind}
	if l.places == nil {
		l.places = map[findingKey]differences{}
	}
	if l.places[key] == nil {
		if len(l.places) >= maxFindings {
			return
		}
		l.places[key] = differences{}
	}
	for place, at := range places {
		if len(l.places[key]) < maxLessons {
			l.places[key][place] = at
		}
	}
}
