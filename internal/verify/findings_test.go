package verify

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
)

func newFindings(resources map[string]Resource) *findings {
	return &findings{resources: resources, log: slog.New(slog.DiscardHandler)}
}

// after returns a sighting of a field after writes to these paths.
func after(field string, paths ...string) sighting {
	s := sighting{fields: []string{field}}
	for _, path := range paths {
		s.writes = append(s.writes, writeRoute{name: "PUT " + path})
	}
	return s
}

func TestBlame(t *testing.T) {
	names := func(writes []writeRoute) (text string) {
		for _, w := range writes {
			text += strings.TrimPrefix(w.name, "PUT ")
		}
		return text
	}
	for name, tc := range map[string]struct {
		sightings      []sighting
		blamed, others string
	}{
		"none":            {[]sighting{after("x")}, "", ""},
		"a tie":           {[]sighting{after("x", "/a", "/b")}, "/a/b", ""},
		"a wide tie":      {[]sighting{after("x", "/a", "/b", "/c", "/d")}, "/a/b/c", "/d"},
		"always before":   {[]sighting{after("x", "/a", "/b"), after("x", "/b", "/c")}, "/b", ""},
		"two causes":      {[]sighting{after("x", "/a"), after("y", "/b"), after("x", "/a", "/c")}, "/a/b", ""},
		"akin":            {[]sighting{after("post.authorName", "/a", "/authors/:id")}, "/authors/:id", "/a"},
		"akin, in plural": {[]sighting{after("category", "/a", "/categories")}, "/categories", "/a"},
		"evidence first":  {[]sighting{after("author", "/authors", "/users"), after("author", "/users")}, "/users", ""},
	} {
		blamed, others := blame(tc.sightings)
		assert.Equal(t, tc.blamed, names(blamed), name)
		assert.Equal(t, tc.others, names(others), name)
	}
}

func TestAdviceKeepsWhatAResourceHas(t *testing.T) {
	fs := newFindings(map[string]Resource{
		"api":     {Paths: []string{"/api"}},
		"authors": {Paths: []string{"/api/authors", "/api/me"}, Related: []string{"teams"}, MaxEntries: 5},
	})
	fs.add(Route{"/posts", new(policy.Policy)}, Outdated, sighting{names: []string{"posts"}, writes: []writeRoute{{name: "PUT /api/me", resources: []string{"api", "authors"}}}})
	assert.Contains(t, fs.list()[0].Advice,
		"\n\t"+`"authors": {Paths: []string{"/api/authors", "/api/me"}, Related: []string{"teams", "posts"}, MaxEntries: 5},`)
}

func TestFindingsAreBoundedAndTheGraveOnesStay(t *testing.T) {
	fs := newFindings(nil)
	for i := range 2 * maxFindings {
		fs.add(Route{fmt.Sprint("/", i), new(policy.Policy)}, Volatile, sighting{})
	}
	for i := range 1000 {
		name := fmt.Sprint(i, strings.Repeat("x", i))
		fs.add(Route{"/leak", new(policy.Policy)}, WrongCaller, sighting{fields: []string{name}, causes: []input{{header, name}}})
	}
	all := fs.list()
	require.Len(t, all, maxFindings)
	assert.Equal(t, "/leak", all[0].Route)
	assert.EqualValues(t, 1000, all[0].Count)
	assert.Less(t, len(fmt.Sprint(all[0])), 8<<10)
}

func TestWitnessesAreBounded(t *testing.T) {
	var ws witnesses
	record := func(i int) *store.Record { return &store.Record{Key: fmt.Sprint(i), Response: new(response.Response)} }
	request := &Request{Header: http.Header{"Cookie": {strings.Repeat("x", 4000)}}}
	for i := range 5000 {
		ws.note(&Read{Record: record(i), Request: request}, false)
	}
	assert.Less(t, len(ws.byKey)*4000, maxWitnessBytes)
	first, _ := ws.of(record(0))
	last, _ := ws.of(record(4999))
	assert.Nil(t, first)
	assert.Same(t, request, last)
}

func TestOnlyCredentialsAreChangedInARequestThatCouldWrite(t *testing.T) {
	k := &check{Read: &Read{Route: Route{"/", &policy.Policy{Scanner: key.NewScanner(nil, nil)}}, Request: &Request{
		Method: http.MethodGet, Query: "page=2&_method=GET",
		Header: http.Header{"Cookie": {"a=1; _ga=1"}, "X-Http-Method-Override": {"GET"}, "X-Action": {"search"}},
	}}}
	assert.Equal(t, []input{{credentials, ""}, {header, "X-Action"}, {cookie, "a"}, {parameter, "page"}}, k.inputs(&Request{}))
	k.Request.Method = http.MethodPost
	assert.Equal(t, []input{{credentials, ""}}, k.inputs(&Request{}))
}
