package verify

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Kind is the kind of a mistake.
type Kind string

// The kinds, which package core documents.
const (
	WrongCaller Kind = "wrong-caller"
	Outdated    Kind = "outdated"
	Unshared    Kind = "unshared"
	Volatile    Kind = "volatile"
)

var byGravity = []Kind{WrongCaller, Outdated, Unshared, Volatile}

const (
	maxFindings  = 256
	maxSightings = 32  // kept for one finding
	maxNames     = 16  // in each list of a finding
	maxNameBytes = 200 // of a field or an input
)

// Finding is all sightings of one kind of mistake on one route.
type Finding struct {
	Kind           Kind
	Route          string
	Writes, Fields []string
	Advice         string
	Count          int64
	Last           time.Time
}

// sighting is one occurrence of a mistake.
type sighting struct {
	fields []string
	// unsure is set if the request that made the entry could not be replayed, so that the kind is a guess.
	unsure bool

	// Outdated
	writes    []writeRoute // since the entry was last right
	names     []string     // the resources that the entry belongs to
	elsewhere bool         // other instances may have had writes

	// WrongCaller
	causes  []input
	refused bool

	// Unshared, with none for a PerUser that finds nobody
	cookie string
}

type findingKey struct {
	route string
	kind  Kind
}

type finding struct {
	route     Route
	sightings []sighting // the latest, oldest first
	causes    []input    // of all sightings, since only the first looks for them
	count     int64
	last      time.Time
}

// findings is the bounded store of findings.
type findings struct {
	resources map[string]Resource
	log       *slog.Logger

	mu    sync.Mutex
	byKey map[findingKey]*finding
}

// add merges a sighting into its finding, and logs a finding that is new.
func (fs *findings) add(route Route, kind Kind, s sighting) {
	s.fields = clip(s.fields)
	if kind == WrongCaller && !s.unsure { // so these fields were not old, if that was only a guess
		fs.withdraw(route.Name, Outdated, func(old sighting) bool {
			return old.unsure && !slices.ContainsFunc(old.fields, func(field string) bool { return !slices.Contains(s.fields, field) })
		})
	}
	if first, isNew := fs.merge(route, kind, s); isNew {
		level := slog.LevelWarn
		if kind == Volatile {
			level = slog.LevelInfo
		}
		fs.log.LogAttrs(context.Background(), level, "routecache: finding", slog.String("kind", string(kind)), slog.String("route", route.Name),
			slog.Any("fields", first.Fields), slog.Any("writes", first.Writes), slog.String("advice", first.Advice))
	}
}

func (fs *findings) merge(route Route, kind Kind, s sighting) (_ Finding, isNew bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	key := findingKey{route.Name, kind}
	f := fs.byKey[key]
	if isNew = f == nil; isNew {
		if !fs.makeRoom(kind) {
			return Finding{}, false
		}
		f = &finding{route: route}
		fs.byKey[key] = f
	}
	f.sightings = append(f.sightings[max(0, len(f.sightings)+1-maxSightings):], s)
	for _, in := range s.causes {
		if len(f.causes) < maxNames && len(in.name) <= maxNameBytes && !slices.Contains(f.causes, in) {
			f.causes = append(f.causes, input{in.kind, strings.Clone(in.name)})
		}
	}
	f.count, f.last = f.count+1, time.Now()
	if !isNew {
		return Finding{}, false
	}
	return fs.describe(kind, f, fs.mended()), true
}

// makeRoom lets a finding take the place of a less grave one when the store is full.
func (fs *findings) makeRoom(kind Kind) bool {
	if fs.byKey == nil {
		fs.byKey = map[findingKey]*finding{}
	}
	if len(fs.byKey) < maxFindings {
		return true
	}
	least := slices.MaxFunc(slices.Collect(maps.Keys(fs.byKey)), compareKeys)
	if slices.Index(byGravity, least.kind) <= slices.Index(byGravity, kind) {
		return false
	}
	delete(fs.byKey, least)
	return true
}

// withdraw takes back the sightings that have proved mistaken, and a finding that has no others.
func (fs *findings) withdraw(route string, kind Kind, mistaken func(sighting) bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	key := findingKey{route, kind}
	if f := fs.byKey[key]; f != nil {
		if f.sightings = slices.DeleteFunc(f.sightings, mistaken); len(f.sightings) == 0 {
			delete(fs.byKey, key)
		}
	}
}

func (fs *findings) list() []Finding {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	var all []Finding
	mended := fs.mended()
	for _, key := range slices.SortedFunc(maps.Keys(fs.byKey), compareKeys) {
		all = append(all, fs.describe(key.kind, fs.byKey[key], mended))
	}
	return all
}

func compareKeys(a, b findingKey) int {
	return cmp.Or(slices.Index(byGravity, a.kind)-slices.Index(byGravity, b.kind), strings.Compare(a.route, b.route))
}

// mended returns the resources with the edits that all findings advise.
func (fs *findings) mended() map[string]Resource {
	mended := maps.Clone(fs.resources)
	for _, key := range slices.SortedFunc(maps.Keys(fs.byKey), compareKeys) {
		f := fs.byKey[key]
		blamed, _ := blame(f.sightings)
		for _, w := range blamed {
			for _, e := range resourceEdits(f, w, fs.resources) {
				e.apply(mended)
			}
		}
	}
	return mended
}

func (fs *findings) describe(kind Kind, f *finding, mended map[string]Resource) Finding {
	d := Finding{Kind: kind, Route: f.route.Name, Count: f.count, Last: f.last}
	d.Fields = f.union(func(s sighting) []string { return s.fields })
	var a advice
	switch kind {
	case Outdated:
		blamed, others := blame(f.sightings)
		for _, w := range slices.Concat(blamed, others) {
			d.Writes = append(d.Writes, w.name)
		}
		d.Writes = d.Writes[:min(len(d.Writes), maxNames)]
		a.onOutdated(f, blamed, fs.resources, mended)
	case WrongCaller:
		a.onWrongCaller(f)
	case Unshared:
		a.onUnshared(f)
	case Volatile:
		a.onVolatile()
	}
	d.Advice = a.String()
	return d
}

// union returns what the sightings have in one of their lists, sorted and bounded.
func (f *finding) union(of func(sighting) []string) (names []string) {
	for _, s := range f.sightings {
		names = append(names, of(s)...)
	}
	slices.Sort(names)
	return clip(slices.Compact(names))
}

func (f *finding) all(holds func(sighting) bool) bool {
	return !slices.ContainsFunc(f.sightings, func(s sighting) bool { return !holds(s) })
}

func clip(names []string) []string {
	names = slices.Clone(names[:min(len(names), maxNames)])
	for i, name := range names {
		if len(name) > maxNameBytes {
			names[i] = name[:maxNameBytes] + "…"
		}
	}
	return names
}
