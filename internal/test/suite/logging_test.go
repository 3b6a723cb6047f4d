package suite

import (
	"log/slog"
	"net/http"
	"regexp"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

var decisionLine = regexp.MustCompile(`level=DEBUG msg="routecache: (\w+)" reason=(\S+)`)

// loggedDecisions returns a function that gives the debug lines since its last call, as "hit fresh".
func loggedDecisions(a *app) func() []string {
	seen := 0
	return func() (decisions []string) {
		synctest.Wait()
		matches := decisionLine.FindAllStringSubmatch(a.logs.String(), -1)
		for _, match := range matches[seen:] {
			decisions = append(decisions, match[1]+" "+match[2])
		}
		seen = len(matches)
		return decisions
	}
}

func TestDebugLogGivesEachDecisionWithItsReason(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/things/{status}", statusFromPath(), core.StaleWhileRevalidate(time.Hour), core.SkipIf(carriesHeader("X-Skip")))
		a.handle(http.MethodPut, "/things/{status}", statusFromPath())
		logged := loggedDecisions(a)

		a.fetch("/things/200?b=2&a=1")
		assert.Equal(t, []string{"store stored", "miss no-fresh-entry"}, logged())
		assert.Contains(t, a.logs.String(), "method=GET route="+a.template("/things/{status}")+` url="`+origin+`/things/200?a=1&b=2"`)
		a.fetch("/things/200?b=2&a=1")
		assert.Equal(t, []string{"hit fresh"}, logged())
		time.Sleep(time.Minute)
		a.fetch("/things/200?b=2&a=1")
		assert.ElementsMatch(t, []string{"hit stale", "store updated"}, logged())

		a.fetch("/things/200", "X-Skip: 1")
		a.fetch("/things/404")
		assert.Equal(t, []string{"bypass skipped", "bypass status"}, logged())

		a.do(http.MethodPut, "/things/422")
		assert.Empty(t, logged())
		a.do(http.MethodPut, "/things/200")
		assert.Equal(t, []string{"invalidate write"}, logged())
		require.NoError(t, a.cache.Invalidate(t.Context(), "things"))
		assert.Equal(t, []string{"invalidate call"}, logged())
		assert.Contains(t, a.logs.String(), "names=[things]")
	})
}

func TestLogHoldsNoCredential(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var broken atomic.Bool
		a := e.app(core.Config{
			Credentials: []string{"X-Own"},
			Defaults:    []core.Option{core.StaleWhileRevalidate(time.Hour), core.DropOnFailure()},
		}, signIn)
		h := failingWhen(&broken, answering(http.StatusBadGateway))
		a.get("/plain", h, core.KeyHeaders("X-Own"))
		a.get("/user", h, core.PerUser(signedInUser))
		a.get("/custom", h, core.KeyFunc(func(c core.Call) (string, bool) { return signedInUser(c), true }))
		a.get("/off", h, core.NoCache())
		a.handle(http.MethodPost, "/search", h, a.route(core.Methods("POST")))
		a.handle(http.MethodPut, "/plain", h)
		tour := func() {
			for _, step := range [][2]string{{"PUT", "/plain"}, {"GET", "/plain"}, {"GET", "/user"}, {"GET", "/custom"}, {"GET", "/off"}, {"POST", "/search"}} {
				a.send(a.request(step[0], step[1]+"?access_token=hunter2&password=hunter2;x", "hunter2",
					"Authorization: Bearer hunter2", "Cookie: s=hunter2", "X-Own: hunter2", "X-Login: hunter2"))
			}
			synctest.Wait()
		}

		tour()
		tour()
		time.Sleep(time.Minute)
		broken.Store(true)
		tour()
		for _, message := range []string{"hit", "miss", "store", "bypass", "invalidate", "refresh failed"} {
			assert.Contains(t, a.logs.String(), `"routecache: `+message+`"`)
		}
		assert.NotContains(t, a.logs.String(), "hunter2")
	})
}

func TestOrdinaryTrafficLogsNothingAboveDebug(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var logs logBuffer
		a := e.app(core.Config{Logger: slog.New(slog.NewTextHandler(&logs, nil))})
		a.get("/{status}", statusFromPath())
		a.handle(http.MethodPut, "/{status}", statusFromPath())

		a.fetch("/200")
		assert.True(t, a.fetch("/200").hit())
		a.fetch("/500")
		a.do(http.MethodPut, "/200")
		assert.Empty(t, logs.String())
	})
}
