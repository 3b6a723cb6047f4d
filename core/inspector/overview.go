package inspector

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core"
)

// overview is all that the page shows but the entries. It is cheap enough to ask for every second.
type overview struct {
	Now           int64      `json:"now"` // in Unix milliseconds
	Total         counts     `json:"total"`
	Findings      []finding  `json:"findings,omitempty"`
	Routes        []counts   `json:"routes,omitempty"`
	Bypasses      []bypass   `json:"bypasses,omitempty"`
	Resources     []resource `json:"resources,omitempty"`
	Flights       []flight   `json:"flights,omitempty"`
	Events        []event    `json:"events,omitempty"`
	Samples       []sample   `json:"samples,omitempty"`
	SampleSeconds float64    `json:"sampleSeconds"`
}

type counts struct {
	Route           string `json:"route"`
	Hits            int64  `json:"hits"`
	StaleHits       int64  `json:"staleHits"`
	Misses          int64  `json:"misses"`
	Collapsed       int64  `json:"collapsed"`
	Bypasses        int64  `json:"bypasses"`
	Refreshes       int64  `json:"refreshes"`
	RefreshFailures int64  `json:"refreshFailures"`
	Evictions       int64  `json:"evictions"`
	Invalidations   int64  `json:"invalidations"`
	StoreErrors     int64  `json:"storeErrors"`
	Entries         int64  `json:"entries"`
	Bytes           int64  `json:"bytes"`
	ShadowHits      int64  `json:"shadowHits"`
	ShadowMisses    int64  `json:"shadowMisses"`
	Verified        int64  `json:"verified"`
	WrongHits       int64  `json:"wrongHits"`
}

type finding struct {
	Kind   core.FindingKind `json:"kind"`
	Route  string           `json:"route"`
	Writes []string         `json:"writes,omitempty"`
	Fields []string         `json:"fields,omitempty"`
	Advice string           `json:"advice"`
	Count  int64            `json:"count"`
	Last   int64            `json:"last"` // in Unix milliseconds
}

// bypass is one reason why one route's responses were not stored.
type bypass struct {
	Route       string `json:"route"`
	Reason      string `json:"reason"`
	Explanation string `json:"explanation"`
	Count       int64  `json:"count"`
}

type resource struct {
	Name       string   `json:"name"`
	Paths      []string `json:"paths,omitempty"`
	Related    []string `json:"related,omitempty"`
	MaxEntries int      `json:"maxEntries,omitempty"`
}

type flight struct {
	ID      uint64  `json:"id,string"`
	Method  string  `json:"method"`
	URL     string  `json:"url"`
	Age     float64 `json:"age"` // in seconds
	Waiters int     `json:"waiters"`
	Refresh bool    `json:"refresh"`
}

func (h *handler) serveOverview(w http.ResponseWriter, r *http.Request) {
	stats := h.cache.Stats()
	o := overview{
		Total: countsOf("", stats.Total), Resources: h.resources(), Flights: h.flights(r), SampleSeconds: samplePause.Seconds(),
	}
	for _, route := range slices.Sorted(maps.Keys(stats.Routes)) {
		c := stats.Routes[route]
		o.Routes = append(o.Routes, countsOf(route, c))
		for _, reason := range slices.Sorted(maps.Keys(c.Bypasses)) {
			o.Bypasses = append(o.Bypasses, bypass{route, reason, explanations[reason], c.Bypasses[reason]})
		}
	}
	for _, f := range h.cache.Findings() {
		o.Findings = append(o.Findings, finding{f.Kind, f.Route, f.Writes, f.Fields, f.Advice, f.Count, f.Last.UnixMilli()})
	}
	o.Samples, o.Events = h.history.snapshot()
	o.Now = time.Now().UnixMilli()
	writeJSON(w, o)
}

func countsOf(route string, c core.Counts) counts {
	shown := counts{
		Route: route, Hits: c.Hits, StaleHits: c.StaleHits, Misses: c.Misses, Collapsed: c.Collapsed,
		Refreshes: c.Refreshes, RefreshFailures: c.RefreshFailures, Evictions: c.Evictions,
		Invalidations: c.Invalidations, StoreErrors: c.StoreErrors, Entries: c.Entries, Bytes: c.Bytes,
		ShadowHits: c.ShadowHits, ShadowMisses: c.ShadowMisses, Verified: c.Verified, WrongHits: c.WrongHits,
	}
	for _, n := range c.Bypasses {
		shown.Bypasses += n
	}
	return shown
}

func (h *handler) resources() (shown []resource) {
	resources := h.cache.Resources()
	for _, name := range slices.Sorted(maps.Keys(resources)) {
		r := resources[name]
		shown = append(shown, resource{name, r.Paths, r.Related, r.MaxEntries})
	}
	return shown
}

// flights leaves out the inspector's own requests, which are flights under CacheAll.
func (h *handler) flights(r *http.Request) (shown []flight) {
	own := unescaped(pathOf(cmp.Or(r.RequestURI, r.URL.RequestURI())))
	for _, f := range h.cache.Flights() {
		if unescaped(pathOf(f.URL)) != own {
			shown = append(shown, flight{f.ID, f.Method, f.URL, f.Age.Seconds(), f.Waiters, f.Refresh})
		}
	}
	return shown
}
