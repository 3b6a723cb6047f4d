package suite

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/cachetest"
)

// applicationTest stands for an application's own test, and notes how it fails.
type applicationTest struct {
	testing.TB
	failures []string
	cleanups []func()
}

func (at *applicationTest) Error(args ...any) { at.failures = append(at.failures, fmt.Sprint(args...)) }
func (at *applicationTest) Cleanup(f func())  { at.cleanups = append(at.cleanups, f) }
func (at *applicationTest) Errorf(format string, args ...any) {
	at.Error(fmt.Sprintf(format, args...))
}

// failuresOf runs an application's test with cachetest.Check, and returns its failures.
func failuresOf(a *app, test func()) string {
	at := &applicationTest{TB: a.t}
	cachetest.Check(at, a.cache)
	test()
	for _, f := range slices.Backward(at.cleanups) {
		f()
	}
	return strings.Join(at.failures, "\n")
}

// inBothStyles runs a test that sends its requests to a server, and one that uses a recorder.
func inBothStyles(t *testing.T, test func(t *testing.T, a *app, do func(method, target string, headers ...string) http.Header)) {
	t.Run("server", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			a := e.app(core.Config{Resources: itemsApart})
			test(t, a, func(method, target string, headers ...string) http.Header {
				return a.do(method, target, headers...).header
			})
		})
	})
	t.Run("recorder", func(t *testing.T) {
		eachTimed(t, func(t *testing.T, e env) {
			a := e.app(core.Config{Resources: itemsApart})
			var router http.Handler
			test(t, a, func(method, target string, headers ...string) http.Header {
				if router == nil {
					router = a.handler()
				}
				w := httptest.NewRecorder()
				router.ServeHTTP(w, a.request(method, target, "", headers...))
				return w.Header()
			})
		})
	})
}

func TestCachetestReadsAgainAfterEachWrite(t *testing.T) {
	inBothStyles(t, func(t *testing.T, a *app, do func(string, string, ...string) http.Header) {
		var p priced
		a.get("/items", p.handle)
		a.handle(http.MethodPost, "/items", p.raise)
		a.handle(http.MethodPost, "/prices", p.raise)
		a.handle(http.MethodPost, "/visits", answering(http.StatusCreated))

		assert.Empty(t, failuresOf(a, func() {
			cachetest.Miss(t, do(http.MethodGet, "/items"))
			do(http.MethodPost, "/visits")
			cachetest.Hit(t, do(http.MethodGet, "/items"))
			do(http.MethodPost, "/items")
		}))

		failures := failuresOf(a, func() {
			do(http.MethodGet, "/items")
			do(http.MethodPost, "/visits")
			do(http.MethodPost, "/prices")
			require.Len(t, a.cache.Findings(), 1)
			do(http.MethodPost, "/items") // which hides the mistake from any later read
		})
		assert.Contains(t, failures, "/items, in price")
		assert.Contains(t, failures, "changed by POST /prices.")
		assert.Contains(t, failures, `"prices": {Paths: []string{"/prices"}, Related: []string{"items"}},`)

		assert.Empty(t, failuresOf(a, func() { do(http.MethodGet, "/items") }), "an earlier test's finding")
	})
}

func TestCachetestChecksEachHit(t *testing.T) {
	inBothStyles(t, func(t *testing.T, a *app, do func(string, string, ...string) http.Header) {
		a.get("/me", showing("Authorization"), core.Shared())
		assert.Contains(t, failuresOf(a, func() {
			do(http.MethodGet, "/me", "Authorization: ann")
			do(http.MethodGet, "/me", "Authorization: bob")
		}), "\tcore.Shared()")
	})
}

func TestCachetestGetsPastMiddlewareThatHoldsTheOnlyConnection(t *testing.T) {
	inBothStyles(t, func(t *testing.T, a *app, do func(string, string, ...string) http.Header) {
		var p priced
		connection := make(chan struct{}, 1)
		a.use(middleware(func(_ *call, next func()) {
			connection <- struct{}{}
			defer func() { <-connection }()
			next()
		}))
		a.get("/items", p.handle)
		assert.NotEmpty(t, failuresOf(a, func() {
			do(http.MethodGet, "/items")
			p.price.Add(1)
			do(http.MethodGet, "/items")
			assert.Len(t, a.cache.Findings(), 1)
		}))
	})
}

func TestCachetestFailsIfItCanCheckNothing(t *testing.T) {
	inBothStyles(t, func(t *testing.T, a *app, do func(string, string, ...string) http.Header) {
		var p priced
		used := map[string]bool{}
		a.use(middleware(func(c *call, next func()) {
			if token := c.r.Header.Get("X-Once"); !used[token] {
				used[token] = true
				next()
			}
		}))
		a.get("/items", p.handle)
		assert.Contains(t, failuresOf(a, func() {
			do(http.MethodGet, "/items", "X-Once: 1")
			do(http.MethodGet, "/items", "X-Once: 2")
		}), "nothing was checked")
	})
}

func TestCachetestAssertsHitsAndMisses(t *testing.T) {
	for status, want := range map[string][2]bool{
		"routecache; hit": {true, false}, "CDN; fwd=miss, routecache; hit; ttl=-1; detail=stale": {true, false},
		"routecache; fwd=uri-miss; stored": {false, true}, "CDN; hit": {}, "": {},
	} {
		hit, miss := &applicationTest{TB: t}, &applicationTest{TB: t}
		cachetest.Hit(hit, http.Header{"Cache-Status": {status}})
		cachetest.Miss(miss, http.Header{"Cache-Status": {status}})
		assert.Equal(t, want, [2]bool{hit.failures == nil, miss.failures == nil}, status)
	}
}
