package httprule

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// lines splits a field that was sent as several lines.
func lines(field string) []string { return strings.Split(field, "\n") }

func seconds(n int64) Delta { return Delta{true, time.Duration(n) * time.Second} }

func TestParseDirectives(t *testing.T) {
	stale := Directives{MaxAge: seconds(0)}
	for field, want := range map[string]Directives{
		"":                                   {},
		"max-age=7, s-maxage=8":              {MaxAge: seconds(7), SMaxAge: seconds(8)},
		" ,MAX-Age=007 ,,\tPublic\t":         {MaxAge: seconds(7), Public: true},
		"public\nmax-age=7":                  {MaxAge: seconds(7), Public: true},
		`max-age="7"`:                        {MaxAge: seconds(7)},
		`max-age="\7"`:                       {MaxAge: seconds(7)},
		"max-age=7, max-age=9":               {MaxAge: seconds(7)},
		"max-age=" + strings.Repeat("9", 40): {MaxAge: seconds(1 << 31)},

		"stale-while-revalidate=1, stale-if-error=2": {StaleWhileRevalidate: seconds(1), StaleIfError: seconds(2)},
		"min-fresh=1, max-stale=2, only-if-cached":   {MinFresh: seconds(1), MaxStale: seconds(2), OnlyIfCached: true},
		"max-stale":                         {MaxStale: seconds(1 << 31)},
		"must-revalidate, no-transform":     {MustRevalidate: true, NoTransform: true},
		"proxy-revalidate, must-understand": {ProxyRevalidate: true, MustUnderstand: true},

		// Unknown directives hide what they quote.
		`x-max-age=7, no-storey, immutable`: {},
		`ext="no-store, max-age=7", public`: {Public: true},
		`ext="\", private", public`:         {Public: true},
		`ext="\\", private`:                 {Private: true},

		"max-age": stale, "max-age=": stale, "max-age=-7": stale, "max-age=+7": stale, "max-age=7.0": stale,
		"max-age=7s": stale, "max-age='7'": stale, "max-age =7": stale, "max-age= 7": stale, `max-age="7`: stale,
		`max-age="7"7`: stale, `max-age="\\7"`: stale, "max-age=x, max-age=7": stale,

		// What is malformed restricts, and permits nothing.
		"private; max-age=7":       {Private: true, MaxAge: seconds(0)},
		"max-age=7 no-store":       {NoStore: true, MaxAge: seconds(0)},
		`ext="open, No-Cache`:      {NoCache: true},
		"public; must-understand":  {},
		"public; must-revalidate":  {ProxyRevalidate: true},
		"stale-if-error=7; public": {},

		`no-cache="x-a, X-B", private=x-c`: {Withheld: []string{"X-A", "X-B", "X-C"}},
		`private="x-a", private`:           {Private: true, Withheld: []string{"X-A"}},
		`no-cache, no-cache="x-a"`:         {NoCache: true, Withheld: []string{"X-A"}},
		`private=""`:                       {Private: true},
		`private="x a"`:                    {Private: true},
		`private=x-a no-store`:             {Private: true, NoStore: true},
	} {
		assert.Equal(t, want, ParseDirectives(lines(field)), field)
	}
}

func TestTooManyWithheldNamesCoverTheWholeResponse(t *testing.T) {
	private := func(names int) bool {
		return ParseDirectives([]string{`private="` + strings.Repeat("x-a,", names) + `"`}).Private
	}
	assert.False(t, private(MaxVaryNames))
	assert.True(t, private(MaxVaryNames+1))
}

func TestParseTargeted(t *testing.T) {
	stale := Directives{MaxAge: seconds(0)}
	for field, want := range map[string]Directives{
		"none":                      {},
		"max-age=7;p=1\npublic":     {MaxAge: seconds(7), Public: true},
		"max-age=7, max-age=9":      {MaxAge: seconds(9)},
		"max-age=999999999999999":   {MaxAge: seconds(1 << 31)},
		"no-store=?0, private=?1":   {Private: true},
		`no-cache="x-a"`:            {Withheld: []string{"X-A"}},
		`public="yes", max-stale=x`: {},
		"private=x-a, no-store=1":   {Private: true, NoStore: true},
		"no-cache=(a b)":            {NoCache: true},

		"max-age=-7": stale, "max-age=7.5": stale, `max-age="7"`: stale, "max-age": stale,
	} {
		got, ok := ParseTargeted(lines(field))
		assert.True(t, ok, field)
		assert.Equal(t, want, got, field)
	}
	for _, field := range []string{"", " ", "Max-Age=7", "max-age = 7", "max-age=7,", "max-age=7, %"} {
		got, ok := ParseTargeted(lines(field))
		assert.False(t, ok, field)
		assert.Zero(t, got, field)
	}
}

func TestParseAge(t *testing.T) {
	for field, want := range map[string]int64{
		"12": 12, " 012 ": 12, "12, 5": 12, "5\n12": 5, "99999999999999999999": 1 << 31,
		"": 0, "-12": 0, "12.0": 0, "12s": 0, `"12"`: 0, "soon, 12": 0,
	} {
		assert.Equal(t, seconds(want).Value, ParseAge(lines(field)), field)
	}
}

func TestPragmaCountsOnlyWithoutCacheControl(t *testing.T) {
	assert.True(t, RequestDirectives(http.Header{"Pragma": {"x, No-Cache"}}).NoCache)
	assert.False(t, RequestDirectives(http.Header{"Pragma": {"x"}}).NoCache)
	assert.Equal(t, Directives{MaxAge: seconds(7)},
		RequestDirectives(http.Header{"Pragma": {"no-cache"}, "Cache-Control": {"max-age=7"}}))
}
