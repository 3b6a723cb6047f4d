package inspector

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestOverview(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.route("/login", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Set-Cookie", "session=1")
			noContent(w, r)
		})
		for _, target := range []string{"/users/1", "/users/1", "/users/1", "/users/2", "/login"} {
			a.get(target)
		}
		o := a.overview()
		require.Positive(t, o.Total.Bytes)
		assert.Equal(t, counts{Hits: 2, Misses: 2, Bypasses: 1, Entries: 2, Bytes: o.Total.Bytes}, o.Total)
		assert.Equal(t, []counts{
			{Route: "/login", Bypasses: 1},
			{Route: "/users/{id}", Hits: 2, Misses: 2, Entries: 2, Bytes: o.Total.Bytes},
		}, o.Routes)
		assert.Equal(t, []bypass{{"/login", "set-cookie", explanations["set-cookie"], 1}}, o.Bypasses)
		assert.Equal(t, []resource{
			{Name: "teams", Paths: []string{"/teams"}},
			{Name: "users", Paths: []string{"/users"}, Related: []string{"teams"}, MaxEntries: 500},
		}, o.Resources)
	})
}

func TestHitRateIsKeptForTenMinutes(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		start := time.Now().UnixMilli()
		for range 2 {
			for range 4 {
				a.get("/teams")
			}
			time.Sleep(2 * time.Second)
			synctest.Wait()
		}
		assert.Equal(t, []sample{{start + 2000, 3, 1}, {start + 4000, 4, 0}}, a.overview().Samples)

		time.Sleep(time.Hour)
		samples := a.overview().Samples
		require.Len(t, samples, 300)
		assert.Equal(t, sample{End: time.Now().UnixMilli()}, samples[299])
	})
}

func TestLatestEventsAreKept(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		for id := range 150 {
			a.get("/users/" + strconv.Itoa(id))
		}
		require.NoError(t, a.cache.Invalidate(t.Context(), "users"))
		require.NoError(t, a.cache.Clear(t.Context()))
		events, now := a.overview().Events, time.Now().UnixMilli()
		require.Len(t, events, 100)
		assert.Equal(t, []event{
			{ID: 150, Time: now, Kind: core.Stored, URL: "http://example.com/users/149"},
			{ID: 151, Time: now, Kind: core.Invalidated, Names: []string{"teams", "users"}},
			{ID: 152, Time: now, Kind: core.Invalidated, All: true},
		}, events[97:])
	})
}

func TestEntriesAreSearchedAndPaged(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		assert.Equal(t, entryPage{Page: 1, Pages: 1, Entries: []entry{}}, a.entries(""))
		var want, got []string
		for id := range 45 {
			want = append(want, fmt.Sprintf("/users/%02d", id))
			a.get(want[id])
		}
		a.get("/teams?city=K%C3%B6ln")

		for _, page := range []string{"1", "2", "3"} {
			for _, e := range a.entries("search=users&page=" + page).Entries {
				got = append(got, e.Path)
			}
		}
		assert.Equal(t, want, got)
		assert.Equal(t, 3, a.entries("page=9223372036854775807").Page)
		assert.Equal(t, 1, a.entries("page=-4").Page)

		for search, total := range map[string]int{"": 46, "USER:07": 1, "{id}": 45, "köln": 1, "K%C3%B6ln": 1, "get /users/4": 5, "users teams": 0} {
			assert.Equal(t, total, a.entries("search="+url.QueryEscape(search)).Total, search)
		}
	})
}

func TestEntryIsDescribed(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.route("/news", noContent, core.KeyHeaders("Accept-Language"), core.StaleIfError(time.Hour), core.Tags("news"))
		a.get("/news?page=2", "Accept-Language: de", "Cookie: session=1")
		a.get("/teams")
		time.Sleep(90 * time.Second)
		entries := a.entries("").Entries
		require.Len(t, entries, 2)
		require.Positive(t, entries[0].Bytes)
		assert.Equal(t, entry{
			Method: "GET", URL: "http://example.com/news?page=2", Path: "/news", Status: 204, Tags: []string{"news"},
			Variant: []string{"Accept-Language: de"}, Personal: true, Age: 90, TTL: 60, Bytes: entries[0].Bytes,
		}, entries[0])
		assert.True(t, entries[1].Forever && entries[1].Fresh)
	})
}

func TestInvalidate(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		for name, left := range map[string]int{
			"users": 0, "teams": 3, "user:1": 2, "/users/1": 2, "/users/1?a=b": 2, "/users/%3Cb%3E%25%FF": 3, "other": 4,
		} {
			for _, target := range []string{"/users/1", "/users/1?page=2", "/users/%3Cb%3E%25%FF", "/teams"} {
				a.get(target)
			}
			assert.Equal(t, http.StatusNoContent, a.post("invalidate", "name="+url.QueryEscape(name)))
			assert.Equal(t, left, a.entries("").Total, name)
		}
	})
}

func TestFlightIsShownAndCancelled(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.route("/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		statuses := make(chan int)
		for range 3 {
			go func() { statuses <- a.get("/slow").Code }()
		}
		time.Sleep(time.Second)
		flights := a.overview().Flights
		require.Len(t, flights, 1)
		assert.Equal(t, flight{ID: flights[0].ID, Method: "GET", URL: "http://example.com/slow", Age: 1, Waiters: 2}, flights[0])

		form := fmt.Sprint("id=", flights[0].ID)
		assert.Equal(t, http.StatusNoContent, a.post("cancel", form))
		for range 3 {
			assert.Equal(t, http.StatusServiceUnavailable, <-statuses)
		}
		assert.Empty(t, a.overview().Flights)
		assert.Equal(t, http.StatusConflict, a.post("cancel", form))
	})
}

func TestNoSecretIsShownOrSearched(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		const secret = "hunter2"
		proceed := make(chan bool, 1)
		a.route("/me", func(w http.ResponseWriter, _ *http.Request) {
			if !<-proceed {
				panic(secret)
			}
			w.Header().Set("X-Token", secret)
			w.Header().Set("Vary", "X-Tenant-Key, Cookie")
			_, _ = io.WriteString(w, secret)
		}, core.StaleWhileRevalidate(time.Hour))
		read := func() {
			a.get("/me?access_token="+secret, "Authorization: "+secret, "Cookie: id="+secret, "X-Tenant-Key: "+secret)
		}
		shown := func() string {
			synctest.Wait()
			return a.get("/cache?inspect=overview").Body.String() + a.get("/cache?inspect=entries").Body.String()
		}

		proceed <- true
		read()
		time.Sleep(time.Minute)
		read()
		text := shown()
		proceed <- false
		text += shown()
		for _, part := range []string{`"refresh":true`, `"kind":"refresh-failed"`, `"personal":true`, "/me?access_token="} {
			assert.Contains(t, text, part)
		}
		assert.NotContains(t, text, secret)
		assert.Zero(t, a.entries("search="+secret).Total)
	})
}

func TestMarkupStaysText(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.get("/users/<img>?q=<img>")
		a.post("invalidate", "name=<img>")
		assert.Equal(t, []string{"user:<img>", "users"}, a.entries("").Entries[0].Tags)
		assert.Equal(t, []string{"<img>"}, a.overview().Events[1].Names)
		for _, part := range []string{"", "overview", "entries", "entries&page=<img>", "<img>"} {
			w := a.get("/cache?search=<img>&inspect=" + part)
			assert.NotContains(t, w.Body.String(), "<img", part)
			assert.Equal(t, "nosniff", w.Header().Get("X-Content-Type-Options"))
		}
	})
}

func TestOverviewShowsFindingsAndWouldBeHits(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.route("/me", func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprintf(w, `{"name":%q}`, r.Header.Get("X-Name"))
		}, core.Shadow())
		for _, name := range []string{"ann", "ann", "bob"} {
			a.get("/me", "X-Name: "+name)
			synctest.Wait()
		}
		o := a.overview()
		assert.Equal(t, []int64{2, 1, 2, 1}, []int64{o.Total.ShadowHits, o.Total.ShadowMisses, o.Total.Verified, o.Total.WrongHits})
		require.Len(t, o.Findings, 1)
		assert.Equal(t, finding{core.WrongCaller, "/me", nil, []string{"name"}, a.cache.Findings()[0].Advice, 1, time.Now().UnixMilli()}, o.Findings[0])
	})
}
