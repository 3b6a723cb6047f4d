package policy

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

func TestUseOf(t *testing.T) {
	life := response.Lifetime{TTL: 10 * time.Second, StaleWhileRevalidate: 10 * time.Second}
	for _, tc := range []struct {
		age    int
		client string
		want   Use
	}{
		{9, "", Serve}, {10, "", ServeStale}, {19, "", ServeStale}, {20, "", Refetch},
		{5, "max-age=5", Refetch}, {12, "max-age=60", Refetch}, {5, "min-fresh=6", Refetch},
		{25, "max-stale=20", Serve}, {30, "max-stale=20", Refetch},
	} {
		var client *httprule.Directives
		if tc.client != "" {
			client = new(httprule.ParseDirectives([]string{tc.client}))
		}
		assert.Equal(t, tc.want, UseOf(&life, time.Duration(tc.age)*time.Second, client), "%+v", tc)
	}
}

func TestMayStandIn(t *testing.T) {
	life := response.Lifetime{TTL: 10, StaleIfError: 10, StaleIfUnreachable: 100}
	for _, tc := range []struct {
		age    time.Duration
		status int
		want   bool
	}{{19, 500, true}, {20, 500, false}, {20, 502, true}, {110, 504, false}, {10, 403, false}, {10, 200, false}} {
		assert.Equal(t, tc.want, route(t).MayStandIn(&life, tc.age, nil, tc.status), "%+v", tc)
	}
	assert.False(t, route(t, func(p *Policy) { p.OnFailure = []FailureDrop{{}} }).MayStandIn(&life, 10, nil, 500))
}

func TestLifeOf(t *testing.T) {
	long := response.Lifetime{TTL: time.Hour, StaleIfError: time.Hour}
	byFunc := func(p *Policy) { p.TTLFunc = func(int, http.Header) time.Duration { return 0 } }
	assert.Equal(t, response.Lifetime{TTL: time.Minute}, route(t).LifeOf(&response.Content{Life: long}))
	assert.Equal(t, response.Lifetime{TTL: 5}, route(t).LifeOf(&response.Content{Life: response.Lifetime{TTL: 5}}))
	assert.Equal(t, response.Lifetime{TTL: time.Hour}, route(t, byFunc).LifeOf(&response.Content{Life: long}))
	assert.Equal(t, long, route(t).LifeOf(&response.Content{Life: long, OwnLife: true}))
	assert.Equal(t, long, route(t, followOrigin).LifeOf(&response.Content{Life: long}))
}

func TestOwns(t *testing.T) {
	p := route(t)
	for name, tc := range map[string]struct {
		stored response.Content
		want   bool
	}{
		"its own":          {response.Content{Rules: p.Rules}, true},
		"the first format": {response.Content{}, true},
		"from Set":         {response.Content{Unrouted: true, Depth: 1}, true},
		"other rules":      {response.Content{Rules: route(t, shared).Rules}, false},
		"further in":       {response.Content{Rules: p.Rules, Depth: 1}, false},
	} {
		assert.Equal(t, tc.want, p.Owns(&tc.stored, 0), name)
	}
}

func TestUnsuited(t *testing.T) {
	madeFor := response.FieldsOf(header("Accept: text/csv"))
	for name, tc := range map[string]struct {
		stored            response.Content
		accept            string
		negotiated, query bool
		want              string
	}{
		"no Accept":            {},
		"wildcard":             {accept: "text/html, */*;q=0.8"},
		"ruled out":            {accept: "text/csv", want: "Accept"},
		"weight of zero":       {accept: "*/*, application/xml;q=0", want: "Accept"},
		"a script wants JSON":  {accept: "application/json, text/plain, */*", want: "Accept"},
		"made for that Accept": {stored: response.Content{Selecting: madeFor}, accept: "text/csv"},
		"chosen by Accept":     {stored: response.Content{Vary: []string{"Accept"}}, accept: "text/csv"},
		"route has others":     {accept: "*/*", negotiated: true, want: "Accept"},
		"but this one first":   {accept: "application/xml, */*", negotiated: true},
		"redirect":             {stored: response.Content{Status: 301}},
		"redirect and a query": {stored: response.Content{Status: 301}, query: true, want: key.Spelling},
	} {
		h := http.Header{}
		if tc.stored.Body = []byte("<a/>"); tc.accept != "" {
			h.Set("Accept", tc.accept)
		}
		r := &Request{Survey: key.Survey{Accept: h["Accept"]}, Negotiated: tc.negotiated}
		assert.Equal(t, tc.want, route(t).Unsuited(stored(tc.stored, "Content-Type: Application/XML; charset=utf-8"), r, tc.query), name)
	}
}
