package suite

import (
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

// sharedStores returns a function that makes stores for the instances of one fleet.
func (e env) sharedStores() func() core.Store {
	server := redistest.Start(e.t)
	return func() core.Store {
		client := redis.NewClient(&redis.Options{Addr: server.Addr, ReadTimeout: redistest.Patience})
		e.t.Cleanup(func() { _ = client.Close() })
		shared, err := redisstore.New(client, redisstore.Config{Timeout: redistest.Patience})
		require.NoError(e.t, err)
		return shared
	}
}

// race makes reads, writes and runs of the job from several goroutines, on any of the instances.
func (s *blogSetup) race(b *blog, operations int, instances ...*app) {
	var left atomic.Int64
	left.Store(int64(operations))
	var workers sync.WaitGroup
	for worker := range uint64(8) {
		random, handlers := rand.New(rand.NewPCG(1, worker)), map[*app]http.Handler{}
		for _, a := range instances {
			handlers[a] = a.handler()
		}
		workers.Go(func() {
			for left.Add(-1) >= 0 {
				a, method, target := instances[random.IntN(len(instances))], http.MethodGet, blogPages[random.IntN(len(blogPages))]
				switch n := random.IntN(100); {
				case n == 0:
					s.runJob(a, b)
					continue
				case n < 6:
					method, target, _ = strings.Cut(blogWrites[random.IntN(len(blogWrites))], " ")
				}
				r := httptest.NewRequest(method, target, nil)
				for _, line := range blogCallers(random.IntN(1000))[random.IntN(4)] {
					name, value, _ := strings.Cut(line, ": ")
					r.Header.Set(name, value)
				}
				handlers[a].ServeHTTP(httptest.NewRecorder(), r)
				runtime.Gosched() // or the checks would get no turn on few cores
			}
		})
	}
	workers.Wait()
}

func TestRacingOperationsRaiseNoFalseAlarm(t *testing.T) {
	operations := 100_000
	if testing.Short() {
		operations = 4000
	}
	for name, tc := range map[string]struct {
		framework framework
		modes     []core.Option // one for each instance
	}{
		"verify":        {onGin, []core.Option{core.Verify(1)}},
		"shadow":        {onEcho, []core.Option{core.Shadow()}},
		"two instances": {onGin, []core.Option{core.Verify(1), core.Verify(1)}},
	} {
		t.Run(name, func(t *testing.T) {
			e, s, b := env{t: t, framework: tc.framework}, rightBlogSetup(), newBlog()
			b.afterCommit = func() { time.Sleep(time.Millisecond) }
			newStore := func() core.Store { return nil }
			if len(tc.modes) > 1 {
				newStore = e.sharedStores()
			}
			var instances []*app
			for _, mode := range tc.modes {
				instances = append(instances, s.start(e, b, core.Config{
					Store: newStore(), Defaults: []core.Option{mode}, Logger: slog.New(slog.DiscardHandler),
				}))
			}
			s.race(b, operations, instances...)

			for _, a := range instances {
				awaitChecks(a)
				total := a.cache.Stats().Total
				t.Logf("%d hits, %d compared", total.Hits+total.ShadowHits, total.Verified)
				assert.Greater(t, total.Verified, int64(operations/50))
				assert.Zero(t, total.WrongHits)
				for _, f := range a.cache.Findings() {
					assert.Contains(t, []core.FindingKind{core.Volatile, core.Unshared}, f.Kind, "%+v", f)
					assert.Subset(t, []string{"generatedAt"}, f.Fields, "%+v", f)
				}
			}
		})
	}
}

func TestMistakesAreFoundAmongRacingOperations(t *testing.T) {
	for name, mode := range map[string]core.Option{"verify": core.Verify(1), "shadow": core.Shadow()} {
		t.Run(name, func(t *testing.T) {
			s, b := rightBlogSetup(), newBlog()
			plantedMistakes["a forgotten relation"].plant(&s)
			plantedMistakes["a shared page with a personal flag"].plant(&s)
			a := s.start(env{t: t, framework: onGin}, b, core.Config{Defaults: []core.Option{mode}, Logger: slog.New(slog.DiscardHandler)})
			byName := map[string]core.Finding{}
			for round := 0; byName["outdated /posts"].Count == 0 || byName["wrong-caller /posts/:id"].Count == 0; round++ {
				require.Less(t, round, 20, "%+v", byName)
				s.race(b, 4000, a)
				awaitChecks(a)
				for _, f := range a.cache.Findings() {
					byName[string(f.Kind)+" "+f.Route] = f
				}
			}
			assert.Equal(t, []string{"posts[].author.name"}, byName["outdated /posts"].Fields)
			assert.Equal(t, "PATCH /authors/:id", byName["outdated /posts"].Writes[0])
			assert.Equal(t, []string{"liked"}, byName["wrong-caller /posts/:id"].Fields)
			assert.NotContains(t, byName, "wrong-caller /posts")
		})
	}
}
