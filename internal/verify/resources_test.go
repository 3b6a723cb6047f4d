package verify

import (
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/internal/policy"
)

func library() *findings {
	return &findings{log: slog.New(slog.DiscardHandler), resources: map[string]Resource{
		"users": {Paths: []string{"/users"}, Related: []string{"reviews"}}, "books": {Paths: []string{"/books"}}, "shelves": {Paths: []string{"/shelves"}},
	}}
}

func TestAdviceOnOneResourceIsTheSameLineInEveryFinding(t *testing.T) {
	fs, write := library(), writeRoute{name: "PATCH /users/:id", resources: []string{"users"}}
	for _, name := range []string{"books", "shelves"} {
		fs.add(Route{Name: "/" + name, Policy: &policy.Policy{}}, Outdated, sighting{writes: []writeRoute{write}, names: []string{name}})
	}
	found := fs.list()
	require.Len(t, found, 2)
	for _, f := range found {
		assert.Contains(t, f.Advice, `"users": {Paths: []string{"/users"}, Related: []string{"reviews", "books", "shelves"}},`)
	}
}

func TestAdviceNamesPathsThatLackTheirPrefix(t *testing.T) {
	fs := library()
	fs.add(Route{Name: "/api/books/:id", Policy: &policy.Policy{}}, Outdated, sighting{writes: []writeRoute{{name: "PATCH /api/users/:id"}}})
	advice := fs.list()[0].Advice
	assert.Contains(t, advice, `"books": {Paths: []string{"/books", "/api/books"}},`)
	assert.Contains(t, advice, `"users": {Paths: []string{"/users", "/api/users"}, Related: []string{"reviews"}},`)
	assert.NotContains(t, advice, "Invalidates")
}
