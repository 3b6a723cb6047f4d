package suite

import (
	"context"
	"fmt"
	"strings"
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

// One Redis serves the whole suite, and each cache has a prefix of its own there.
var (
	redisServer *redistest.Server
	prefixes    atomic.Int64
)

// withRedis stops that server before the search for leaked goroutines.
type withRedis struct{ *testing.M }

func (m withRedis) Run() int {
	defer func() {
		if redisServer != nil {
			redisServer.Close()
		}
	}()
	return m.M.Run()
}

// needRedis starts the server if it is not running. Call it outside any bubble.
func needRedis(t *testing.T) {
	t.Helper()
	if redistest.Need(t); redisServer == nil {
		server, err := redistest.Launch()
		require.NoError(t, err)
		redisServer = server
	}
}

// redisStore returns an empty store. Its time-out is long, so that a busy machine is no outage.
func (e env) redisStore() core.Store {
	client := redis.NewClient(&redis.Options{Addr: redisServer.Addr, PoolSize: 64, ReadTimeout: time.Minute, MaxRetries: -1})
	client.AddHook(make(turnstile, 16))
	if e.bubbled {
		client.AddHook(keeper{client})
	}
	e.t.Cleanup(func() { assert.NoError(e.t, client.Close()) })
	s, err := redisstore.New(client, redisstore.Config{Prefix: fmt.Sprint("suite", prefixes.Add(1)), Timeout: time.Minute})
	require.NoError(e.t, err)
	return s
}

// turnstile keeps the store's calls from waiting for a connection. go-redis would time that wait with a timer
// from a global pool, which may be another bubble's.
type turnstile chan struct{}

func (turnstile) DialHook(next redis.DialHook) redis.DialHook { return next }

func (t turnstile) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if cmds[0].Name() == "zrem" {
			t <- struct{}{}
			defer func() { <-t }()
		}
		return next(ctx, cmds)
	}
}

func (t turnstile) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if strings.HasPrefix(cmd.Name(), "eval") {
			t <- struct{}{}
			defer func() { <-t }()
		}
		return next(ctx, cmd)
	}
}

// keeper keeps Redis from expiring the keys of a bubble. Redis goes by the real clock, so an entry
// with a second to live, or an idle ledger, would otherwise last only if the machine is fast enough.
type keeper struct{ client *redis.Client }

func (keeper) DialHook(next redis.DialHook) redis.DialHook { return next }

func (keeper) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (k keeper) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if !strings.HasPrefix(cmd.Name(), "eval") {
			return next(ctx, cmd)
		}
		both := k.client.TxPipeline()
		_ = both.Process(ctx, cmd)
		keys, _ := cmd.Args()[2].(int)
		for _, key := range cmd.Args()[3 : 3+keys] {
			both.Expire(ctx, fmt.Sprint(key), time.Hour)
		}
		_, err := both.Exec(ctx)
		return err
	}
}
