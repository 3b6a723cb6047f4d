package policy

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// route returns the default policy after some edits.
func route(t *testing.T, edits ...func(*Policy)) *Policy {
	t.Helper()
	p, err := Base(key.NewScanner(nil, nil), 1000, "").With([]Option{func(p *Policy) error {
		for _, edit := range edits {
			if edit != nil {
				edit(p)
			}
		}
		return nil
	}})
	require.NoError(t, err)
	return p
}

func shared(p *Policy)        { p.Shared = true }
func perUser(p *Policy)       { p.Identity = func(Call) string { return "ann" } }
func followOrigin(p *Policy)  { p.Origin = true }
func customKey(p *Policy)     { p.KeyFunc = func(Call) (string, bool) { return "k", true } }
func ignoringVisit(p *Policy) { p.Cookies.Ignore([]string{"visit"}) }

// header reads "Name: value" lines that are separated by "|".
func header(lines string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(lines, "|") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func stored(content response.Content, lines string) *response.Response {
	r := new(response.Response)
	content.Fields = response.FieldsOf(header(lines))
	r.Init(&content)
	return r
}

func TestRulesChangeWithWhoSharesAnEntry(t *testing.T) {
	seen := map[string]string{}
	for name, edit := range map[string]func(*Policy){
		"default": nil, "Shared": shared, "PerUser": perUser, "FollowOrigin": followOrigin, "IgnoreCookies": ignoringVisit,
		"OnlyCookies": func(p *Policy) { p.Cookies.Only([]string{"visit"}) },
		"IgnoreQuery": func(p *Policy) { p.Query.Ignore([]string{"page"}) },
		"Credentials": func(p *Policy) { p.Scanner = key.NewScanner([]string{"X-Tenant"}, nil) },
	} {
		rules := route(t, edit).Rules
		assert.Empty(t, seen[rules], name)
		seen[rules] = name
	}
	assert.Equal(t, "default", seen[route(t, func(p *Policy) { p.Life.TTL, p.Revalidate = time.Hour, true }).Rules])
}
