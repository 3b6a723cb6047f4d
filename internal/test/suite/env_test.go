package suite

import (
	"testing"
	"testing/synctest"

	"github.com/gin-gonic/gin"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.ReleaseMode)
	logging.Disable()
	// go-redis notices that its client is closed only after a pause.
	goleak.VerifyTestMain(withRedis{m}, goleak.IgnoreAnyFunction("github.com/redis/go-redis/v9/internal/pool.(*ConnPool).tryDial"))
}

type framework string

const (
	onGin     framework = "gin"
	onEcho    framework = "echo"
	onEcho5   framework = "echo5"
	onNetHTTP framework = "nethttp"
)

// env is one of the settings in which a test runs.
type env struct {
	t         *testing.T
	framework framework
	redis     bool
	bubbled   bool
}

// restriction leaves some settings out.
type restriction func(env) (allowed bool)

// memoryOnly is for what concerns this process's memory, and for a timed test that subscribes:
// the bubble's clock stands still while a connection to Redis is listening.
func memoryOnly(e env) bool { return !e.redis }

// only is for what a single framework has.
func only(f framework) restriction { return func(e env) bool { return e.framework == f } }

func onEitherEcho(e env) bool { return e.framework == onEcho || e.framework == onEcho5 }

// each runs a test on every framework and store, with servers on loopback.
func each(t *testing.T, test func(*testing.T, env), restrictions ...restriction) {
	t.Helper()
	inSettings(t, restrictions, test)
}

// eachTimed is each inside a synctest bubble, where time.Sleep costs nothing and synctest.Wait
// returns when all that can happen has happened. Its servers are reached over pipes.
func eachTimed(t *testing.T, test func(*testing.T, env), restrictions ...restriction) {
	t.Helper()
	inSettings(t, restrictions, func(t *testing.T, e env) {
		synctest.Test(t, func(t *testing.T) {
			e.t, e.bubbled = t, true
			test(t, e)
		})
	})
}

func inSettings(t *testing.T, restrictions []restriction, test func(*testing.T, env)) {
	t.Helper()
	for _, store := range []string{"memory", "redis"} {
	settings:
		for _, f := range []framework{onGin, onEcho, onEcho5, onNetHTTP} {
			e := env{framework: f, redis: store == "redis"}
			for _, allowed := range restrictions {
				if !allowed(e) {
					continue settings
				}
			}
			t.Run(string(f)+"-"+store, func(t *testing.T) {
				if e.t = t; e.redis {
					needRedis(t)
				}
				test(t, e)
			})
		}
	}
}
