package redisstore_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/internal/test/redistest"
)

// stretch multiplies every time in these tests, the time-out included, so that a busy machine's own
// delays stay small beside them.
const stretch = 3

func stretched(ms int) time.Duration { return stretch * time.Duration(ms) * time.Millisecond }

// startSlow starts an instance whose time-out is the default one, stretched.
func startSlow(t *testing.T, db *database, options redis.Options) (*instance, *redistest.Link) {
	link := redistest.NewLink(t, redistest.Start(t))
	options.Addr = link.Addr
	a := db.start(t, closing(t, redis.NewClient(&options)), redisstore.Config{Timeout: stretched(250)})
	a.awaitHit(0)
	return a, link
}

func TestSlowRedisLeavesTheHandlerMostOfItsDeadline(t *testing.T) {
	for _, roundTrip := range []int{60, 140, 1000} {
		t.Run(fmt.Sprint(roundTrip, "ms"), func(t *testing.T) {
			t.Parallel()
			db := new(database)
			a, link := startSlow(t, db, redis.Options{})
			link.Delay(stretched(roundTrip))
			for _, path := range []string{"/items/1", "/items/2", "/items/3"} {
				ctx, cancel := context.WithTimeout(t.Context(), stretched(500))
				deadline, _ := ctx.Deadline()
				db.during.Store(new(func() {
					assert.Greater(t, time.Until(deadline), stretched(250))
					time.Sleep(stretched(150))
				}))
				w := httptest.NewRecorder()
				a.handler.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
				assert.NoError(t, ctx.Err())
				assert.Equal(t, "0", w.Body.String())
				cancel()
			}
			assert.Equal(t, 1, strings.Count(a.log.String(), "Redis is slow"), a.log)
		})
	}
}

func TestSlowRedisStillHitsAndIsReported(t *testing.T) {
	for name, c := range map[string]struct {
		roundTrip int // in milliseconds
		options   redis.Options
	}{
		"slow answers":            {140, redis.Options{}},
		"short-lived connections": {45, redis.Options{ContextTimeoutEnabled: true, ConnMaxLifetime: time.Millisecond}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, link := startSlow(t, new(database), c.options)
			link.Delay(stretched(c.roundTrip))
			a.awaitHit(1)
			for range 5 {
				require.True(t, a.read(1).hit())
			}
			assert.Equal(t, 1, strings.Count(a.log.String(), "Redis is slow"), a.log)
			assert.GreaterOrEqual(t, a.Stats().Total.SlowStoreCalls, int64(5))
		})
	}
}

func TestInstanceThatStartsOnASlowLinkComesToHit(t *testing.T) {
	link := redistest.NewLink(t, redistest.Start(t))
	link.Delay(140 * time.Millisecond) // a new connection takes longer than the time-out
	client := closing(t, redis.NewClient(&redis.Options{Addr: link.Addr, ContextTimeoutEnabled: true}))
	a := new(database).start(t, client, redisstore.Config{})
	a.awaitHit(1)
	assert.Equal(t, a.write(1), a.awaitHit(1).version)
}
