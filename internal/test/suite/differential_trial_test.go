package suite

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

var stackCount = flag.Int("stacks", 120, "how many random stacks of middleware to try; a tenth of that with -short")

// A random stack of middleware is built twice, once without the cache. Several visitors, behind
// caches of their own and a proxy, must get from one what they would get from the other.
func TestCacheChangesNothingAmongRandomMiddleware(t *testing.T) {
	seeds := *stackCount
	if testing.Short() {
		seeds /= 10
	}
	var total core.Counts
	var trials, reused int
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			eachTimed(t, func(_ *testing.T, e env) {
				tr := newTrial(e, uint64(seed))
				for range 60 {
					tr.step()
				}
				counts := tr.cached.cache.Stats().Total
				total.Hits, total.StaleHits = total.Hits+counts.Hits, total.StaleHits+counts.StaleHits
				total.Collapsed, total.Refreshes = total.Collapsed+counts.Collapsed, total.Refreshes+counts.Refreshes
				trials, reused = trials+1, reused+tr.reused
			}, func(e env) bool { return !e.redis || seed%5 == 0 })
		})
	}
	if trials >= seeds && !t.Failed() { // not where -run has picked a seed
		t.Logf("%d trials: %d hits, %d stale, %d collapsed, %d refreshes, %d reused downstream", trials, total.Hits, total.StaleHits, total.Collapsed, total.Refreshes, reused)
		assert.GreaterOrEqual(t, min(total.Hits, total.StaleHits, total.Collapsed, total.Refreshes, int64(reused)), int64(trials/2), "the steps must exercise the caches")
	}
}

// trial is a run of random steps against the two applications of a stack.
type trial struct {
	t             *testing.T
	random        *rand.Rand
	stack         stack
	plain, cached *site
	pages         []page // a few, so that requests meet
	visitors      []*visitor
	proxy         *httpCache

	requests, reused int
	history          []string
}

// visitor is a browser, in which users sign in and out.
type visitor struct {
	name    string
	token   string
	cookies map[string]string
	cache   *httpCache // nil for a client that has none
	send    func(*http.Request) reply
}

func newTrial(e env, seed uint64) *trial {
	tr := &trial{t: e.t, random: rand.New(rand.NewPCG(seed, 1))}
	tr.stack = randomStack(tr.random)
	tr.plain, tr.cached = tr.stack.build(e, false), tr.stack.build(e, true)
	e.t.Cleanup(func() { time.Sleep(time.Minute) }) // for the last runs to end
	for _, i := range tr.random.Perm(len(pages)) {
		if p := pages[i]; len(tr.pages) < 3 && (p.needs == "" || tr.stack.has(p.needs)) {
			tr.pages = append(tr.pages, p)
		}
	}
	direct := tr.cached.started().try
	tr.proxy = proxyCache(direct)
	tr.visitors = []*visitor{
		{name: "a client", send: direct}, {name: "another client", send: direct},
		{name: "a browser", cache: browserCache(direct), send: direct},
		{name: "a browser behind the proxy", cache: browserCache(tr.proxy.try), send: tr.proxy.try},
		{name: "a client behind the proxy", send: tr.proxy.try},
	}
	if tr.stack.hidesSessions(e) {
		tr.visitors = tr.visitors[:2]
	}
	for _, v := range tr.visitors {
		v.cookies = map[string]string{}
	}
	return tr
}

func (tr *trial) record(format string, args ...any) {
	tr.history = append(tr.history, time.Now().UTC().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (tr *trial) step() {
	switch n, v := tr.random.IntN(100), pick(tr.random, tr.visitors...); {
	case n < 45:
		tr.read(1)
	case n < 70:
		tr.read(2 + tr.random.IntN(3))
	case n < 80:
		tr.changeUser(v)
	case n < 84:
		tr.write(tr.plain)
		tr.write(tr.cached)
	case n < 92:
		time.Sleep(pick(tr.random, stackTTL, stackTTL, stackTTL+stackStale))
	case n < 94:
		// No write tells the cache of this, so only an old copy that stands in for a failure could hide it.
		time.Sleep(10 * time.Second)
		revoked := !tr.plain.revoked.Load()
		tr.plain.revoked.Store(revoked)
		tr.cached.revoked.Store(revoked)
		tr.record("bob is revoked: %v", revoked)
		time.Sleep(stackTTL + stackStale)
	case n < 96:
		tr.record("Set /members")
		require.NoError(tr.t, tr.cached.cache.Set(tr.t.Context(), entryAt("/members"), core.Response{
			Header: http.Header{"Content-Type": {"text/plain; charset=utf-8"}}, Body: []byte("members"),
		}))
	case tr.stack.has("sessions"):
		x := tr.newExchange(v, http.MethodPut, "/home")
		x.allow(tr.plain)
		x.run()
		tr.check(x)
	}
}

func (tr *trial) changeUser(v *visitor) {
	user := pick(tr.random, "", "ann", "bob")
	v.token = ""
	delete(v.cookies, "user")
	switch {
	case user == "":
		clear(v.cookies)
	case tr.random.IntN(2) == 0:
		v.token = user
	default:
		v.cookies["user"] = user
	}
}

func (tr *trial) write(s *site) {
	if s == tr.cached {
		tr.record("PUT /items/1")
	}
	require.Equal(tr.t, http.StatusNoContent, s.do(http.MethodPut, "/items/1").status)
}

// read sends n requests for one page that overlap. Some of them fail or lose their client, and a
// write may come between two.
func (tr *trial) read(n int) {
	p := pick(tr.random, tr.pages...)
	if p.path == "/home" {
		n = 1 // which of several requests gets a message is up to chance
	}
	writeAfter := tr.random.IntN(3 * n)
	crowd := make([]*exchange, n)
	for i := range crowd {
		crowd[i] = tr.randomRead(p)
	}
	if writeAfter >= n || n == 1 {
		writeAfter = -1
	}
	for _, x := range crowd[:writeAfter+1] {
		x.allow(tr.plain)
	}
	if writeAfter >= 0 {
		tr.write(tr.plain)
	}
	for _, x := range crowd {
		x.allow(tr.plain)
	}
	for _, x := range crowd {
		x.mayFail = slices.ContainsFunc(crowd, (*exchange).breaks)
	}

	var running sync.WaitGroup
	for i, x := range crowd {
		running.Go(x.run)
		time.Sleep(pick(tr.random, loadingTime/5, loadingTime+loadingTime/5))
		if i == writeAfter {
			tr.write(tr.cached)
		}
	}
	running.Wait()
	for _, x := range crowd {
		tr.check(x)
	}
	if slices.ContainsFunc(crowd, func(x *exchange) bool { return x.fault != "" }) {
		time.Sleep(10 * time.Second) // a failing refresh must not meet the next step
	}
}

func (tr *trial) randomRead(p page) *exchange {
	target := p.path
	if p.targets != nil {
		target = pick(tr.random, p.targets...)
	}
	if tr.stack.has("language prefix") && p.path != "/home" {
		target = pick(tr.random, "", "/fr") + target
	}
	headers := []string{
		pick(tr.random, "X-Tenant: A", "X-Tenant: A", "X-Tenant: B"),
		pick(tr.random, "Accept-Language: en", "Accept-Language: en", "Accept-Language: de"),
		pick(tr.random, "Origin: https://a.test", "Origin: https://b.test"),
	}
	if p.headers != nil {
		headers = append(headers, pick(tr.random, p.headers...)...)
	}
	headers = append(headers, pick(tr.random, "Accept-Encoding: gzip", "Accept-Encoding: identity"))
	x := tr.newExchange(pick(tr.random, tr.visitors...), http.MethodGet, target, headers...)
	if p.path != "/home" {
		if tr.random.IntN(12) == 0 {
			x.request.Method = pick(tr.random, http.MethodHead, http.MethodOptions)
		}
		if x.leaves = tr.random.IntN(8) == 0; tr.random.IntN(8) == 0 {
			x.fault = pick(tr.random, slices.Sorted(maps.Keys(faults))...)
		}
		if x.fault == "half" && (tr.stack.has("time-out") || tr.stack.has("buffering")) {
			x.fault = "error" // their writers drop a second status, which is the only sign of that fault
		}
		if x.fault != "refusal" && p.path == "/me" && tr.plain.revoked.Load() {
			x.fault = "" // the copy from before the revocation would rightly stand in
		}
	}
	return x
}
