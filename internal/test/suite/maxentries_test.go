package suite

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestResourceMaxEntriesIsAnExactLRU(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		const limit = 5
		a := e.app(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}, MaxEntries: limit}}})
		a.get("/users/{id}", new(counter).handle)
		a.handle(http.MethodPost, "/users", answering(http.StatusCreated))

		random := rand.New(rand.NewPCG(1, 2))
		var model []string // least recently used first
		for step := range 400 {
			if random.IntN(60) == 0 {
				a.do(http.MethodPost, "/users")
				model = nil
			}
			path := "/users/" + strconv.Itoa(random.IntN(2*limit))
			at := slices.Index(model, path)
			require.Equal(t, at >= 0, a.fetch(path).hit(), "step %d: %s with %v", step, path, model)
			if at >= 0 {
				model = slices.Delete(model, at, at+1)
			}
			model = append(model, path)
			model = model[max(len(model)-limit, 0):]
		}
	}, memoryOnly)
}

func TestResourceMaxEntriesBoundsOnlyItsResource(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{
			"users":   {Paths: []string{"/users"}, MaxEntries: 2},
			"teams":   {Paths: []string{"/teams"}},
			"reports": {MaxEntries: 3},
		}})
		a.get("/users/{id}", new(counter).handle)
		a.get("/teams/{id}", new(counter).handle)
		a.get("/charts/{id}", new(counter).handle, core.Tags("reports"))

		for id := range 20 {
			for _, prefix := range []string{"/users/", "/teams/", "/charts/"} {
				a.fetch(prefix + strconv.Itoa(id))
			}
		}
		for name, want := range map[string]int{"users": 2, "teams": 20, "reports": 3} {
			assert.Len(t, listedPaths(a, core.Named(name)), want, name)
		}
	}, memoryOnly)
}

func TestMaxEntriesCapsTheWholeCache(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxEntries: 4})
		a.get("/hot", new(counter).handle)
		a.get("/cold/{id}", new(counter).handle)

		for id := range 20 {
			assert.Equal(t, "1", a.fetch("/hot").body, "an entry in use stays")
			a.fetch("/cold/" + strconv.Itoa(id))
			assert.Len(t, listedPaths(a, core.All()), min(id+2, 4))
		}
		assert.Equal(t, []string{"/cold/17", "/cold/18", "/cold/19", "/hot"}, listedPaths(a, core.All()))
	}, memoryOnly)
}
