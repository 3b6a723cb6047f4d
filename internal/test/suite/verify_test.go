package suite

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/verify"
)

// awaitChecks waits, outside a bubble, for the checks that are under way.
func awaitChecks(a *app) { verify.Of(a.cache).Settle() }

// priced is a handler that shows a price. Its field is the data that a test changes.
type priced struct{ price, runs atomic.Int64 }

func (p *priced) handle(c *call) {
	p.runs.Add(1)
	c.text(http.StatusOK, `{"price":%d}`, p.price.Load())
}

func (p *priced) raise(c *call) {
	p.price.Add(1)
	c.w.WriteHeader(http.StatusNoContent)
}

var (
	anHour     = core.TTL(time.Hour)
	itemsApart = map[string]core.Resource{"items": {Paths: []string{"/items"}}, "prices": {Paths: []string{"/prices"}}}
)

func onlyFinding(t *testing.T, a *app) core.Finding {
	t.Helper()
	found := a.cache.Findings()
	require.Len(t, found, 1)
	return found[0]
}

func TestVerifyDropsAWrongEntryAndReportsItOnce(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var p priced
		a := e.app(core.Config{Resources: itemsApart})
		a.get("/items/{id}", p.handle, anHour, core.Verify(1))
		a.handle(http.MethodPatch, "/prices/{id}", p.raise)
		p.price.Store(4710)
		for round := range 3 {
			target := fmt.Sprint("/items/secret", round)
			old := a.fetch(target).body
			a.do(http.MethodPatch, "/prices/secret")
			require.Equal(t, old, a.fetch(target).body)
			checksEnd()
			assert.NotEqual(t, old, a.fetch(target).body)
		}

		f := onlyFinding(t, a)
		assert.Equal(t, core.Outdated, f.Kind)
		assert.Equal(t, "/items/{id}", blogRoute(f.Route))
		assert.Equal(t, []string{"price"}, f.Fields)
		assert.Equal(t, []string{"PATCH " + a.template("/prices/{id}")}, f.Writes)
		assert.Contains(t, f.Advice, `"prices": {Paths: []string{"/prices"}, Related: []string{"items"}},`)
		assert.EqualValues(t, 3, f.Count)
		assert.NotRegexp(t, "secret|471[0-3]", fmt.Sprint(f.Route, f.Fields, f.Writes, f.Advice))
		assert.Equal(t, 1, strings.Count(a.logs.String(), "routecache: finding"))

		total := a.cache.Stats().Total
		assert.Equal(t, []int64{3, 6, 3, 3, 0}, []int64{total.Hits, total.Misses, total.Verified, total.WrongHits, total.Refreshes})
		assert.Empty(t, total.Bypasses)
	})
}

func TestVerifyReplaysItsShareOfHits(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var off, some priced
		a := e.app(core.Config{Defaults: []core.Option{core.Verify(0.25)}})
		a.get("/off", off.handle, core.Verify(0))
		a.get("/some", some.handle)
		for range 401 {
			a.fetch("/off")
			a.fetch("/some")
			synctest.Wait()
		}
		assert.EqualValues(t, 1, off.runs.Load())
		assert.InDelta(t, 100, some.runs.Load(), 50) // over five standard deviations
	}, memoryOnly)
}

func TestVerifyRefusesABadShare(t *testing.T) {
	var zero float64
	for _, share := range []float64{-0.1, 1.5, zero / zero} {
		_, err := core.New(core.Config{Defaults: []core.Option{core.Verify(share)}})
		assert.ErrorContains(t, err, "Verify")
	}
}

func TestVerifyAsksForTheWholeResponse(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/", func(c *call) {
			c.w.Header().Set("Etag", `"1"`)
			http.ServeContent(c.w, c.r, "", time.Time{}, strings.NewReader(strings.Repeat("text ", 200)))
		}, core.Verify(1), core.Compress())
		a.fetch("/")
		a.do(http.MethodHead, "/")
		for _, header := range []string{`If-None-Match: "1"`, "Range: bytes=0-3", "Accept-Encoding: gzip"} {
			require.True(t, a.fetch("/", header).hit())
		}
		checksEnd()
		assert.Empty(t, a.cache.Findings())
		assert.EqualValues(t, 4, a.cache.Stats().Total.Verified)
	})
}

func TestReplayOfAPostThatReadsInvalidatesNothing(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var p priced
		a := e.app(core.Config{Resources: itemsApart})
		a.get("/items", p.handle)
		a.handle(http.MethodPost, "/items/search", p.handle, a.route(core.Methods(http.MethodPost), core.Verify(1)))
		a.fetch("/items")
		for range 2 {
			p.price.Add(1)
			a.send(a.request(http.MethodPost, "/items/search", "tea"))
		}
		checksEnd()
		assert.Empty(t, onlyFinding(t, a).Writes)
		assert.True(t, a.fetch("/items").hit())
	})
}

func TestVerifyNeverTakesARefreshsPlace(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var stuck atomic.Int64
		var renewed counter
		a := e.app(core.Config{MaxRefreshes: 1})
		a.get("/checked", func(c *call) {
			if a.cache.IsRefresh(c.ctx) {
				stuck.Add(1)
				<-c.r.Context().Done()
			}
			c.text(http.StatusOK, "same")
		}, anHour, core.Verify(1))
		a.get("/renewed", renewed.handle, core.TTL(time.Second), core.StaleWhileRevalidate(time.Hour))
		a.fetch("/renewed")
		for range 200 {
			a.fetch("/checked")
		}
		time.Sleep(2 * time.Second)
		a.fetch("/renewed")
		synctest.Wait()
		assert.Equal(t, "2", a.fetch("/renewed").body)
		assert.EqualValues(t, 4, stuck.Load())
	})
}

func TestFailingReplayIsNoFinding(t *testing.T) {
	for name, fail := range map[string]handler{
		"500": answering(http.StatusInternalServerError), "429": answering(http.StatusTooManyRequests),
		"panic": func(*call) { panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var runs atomic.Int64
				a := e.app(core.Config{})
				a.get("/", func(c *call) {
					if runs.Add(1) > 1 {
						fail(c)
						return
					}
					c.text(http.StatusOK, "fine")
				}, anHour, core.Verify(1), core.DropOnFailure())
				a.fetch("/")
				a.fetch("/")
				checksEnd()
				assert.EqualValues(t, 2, runs.Load())
				assert.Empty(t, a.cache.Findings())
				assert.True(t, a.fetch("/").hit())
			}, memoryOnly)
		})
	}
}

func TestWriteInProgressRaisesNoAlarmHoweverLongItTakes(t *testing.T) {
	for _, takes := range []time.Duration{100 * time.Millisecond, 3 * time.Second, 40 * time.Second} {
		for _, invalidates := range []bool{true, false} {
			t.Run(fmt.Sprint(takes, invalidates), func(t *testing.T) {
				eachTimed(t, func(t *testing.T, e env) {
					var p priced
					start := func(cfg core.Config) *app {
						cfg.Resources = itemsApart
						a := e.app(cfg)
						a.get("/items", p.handle, anHour)
						a.handle(http.MethodPost, "/{kind}/all", func(c *call) {
							p.price.Add(1)
							time.Sleep(takes)
							c.w.WriteHeader(http.StatusNoContent)
						})
						return a
					}
					checking := core.Config{Defaults: []core.Option{core.Verify(1)}}
					if e.redis {
						checking.Store = e.redisStore()
					}
					reader := start(checking)
					writer := reader
					if e.redis { // another instance, which checks nothing itself
						writer = start(core.Config{Store: checking.Store})
					}

					reader.fetch("/items")
					target := map[bool]string{true: "/items/all", false: "/prices/all"}[invalidates]
					write := writer.begin(writer.request(http.MethodPost, target, ""))
					synctest.Wait()
					require.True(t, reader.fetch("/items").hit())
					<-write.reply
					checksEnd()
					assert.Equal(t, !invalidates, len(reader.cache.Findings()) > 0)
				})
			})
		}
	}
}

func TestSlowWritesThatBeganLaterHoldUpNoFinding(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var p priced
		a := e.app(core.Config{})
		a.get("/items", p.handle, anHour, core.Verify(1))
		a.handle(http.MethodPost, "/uploads", func(*call) { time.Sleep(3 * time.Second) })
		a.fetch("/items")
		p.price.Add(1)
		for second := range 15 {
			a.begin(a.request(http.MethodPost, "/uploads", ""))
			if time.Sleep(time.Second); second == 2 {
				a.fetch("/items")
			}
		}
		assert.Equal(t, core.Outdated, onlyFinding(t, a).Kind)
		checksEnd()
	})
}

func TestInvalidationThatFollowsItsCommitRaisesNoAlarm(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var p priced
		a := e.app(core.Config{})
		a.get("/items", p.handle, anHour, core.Verify(1))
		for _, invalidate := range []func() error{
			func() error { return a.cache.Invalidate(t.Context(), "/items") },
			func() error { return a.cache.Clear(t.Context()) },
			func() error { _, err := a.cache.Delete(t.Context(), core.Prefix("/items")); return err },
		} {
			a.fetch("/items")
			p.price.Add(1)
			require.True(t, a.fetch("/items").hit())
			time.Sleep(time.Second)
			require.NoError(t, invalidate())
			checksEnd()
		}
		assert.Empty(t, a.cache.Findings())
	})
}

func TestWorkThatAWriteLeavesForLaterRaisesNoAlarm(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var p priced
		a := e.app(core.Config{})
		a.get("/items", p.handle, anHour, core.Verify(1))
		a.handle(http.MethodPost, "/items", answering(http.StatusAccepted), a.route(core.InvalidateAgain(10*time.Second)))
		a.do(http.MethodPost, "/items")
		a.fetch("/items")
		p.price.Add(1)
		require.True(t, a.fetch("/items").hit())
		time.Sleep(time.Minute)
		assert.Empty(t, a.cache.Findings())
	})
}

func TestVolatileFieldNeitherAlarmsNorHidesAnOldPrice(t *testing.T) {
	stamp := func() string { return time.Now().Format(time.RFC3339) }
	for name, tc := range map[string]struct {
		format       string
		value        func() string
		field, price string
	}{
		"token":   {`{"price":%d,"token":%q}`, rand.Text, "token", "price"},
		"seconds": {`{"price":%d,"at":%q}`, stamp, "at", "price"},
		"page":    {`<td>%d</td><td>%s</td>`, stamp, "(body)", "(body)"},
	} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var price atomic.Int64
				a := e.app(core.Config{})
				a.get("/", func(c *call) { c.text(http.StatusOK, tc.format, price.Load(), tc.value()) }, anHour, core.Verify(1))
				for range 3 {
					a.fetch("/")
					checksEnd()
				}
				f := onlyFinding(t, a)
				assert.Equal(t, core.Volatile, f.Kind)
				assert.Equal(t, []string{tc.field}, f.Fields)

				price.Add(1)
				require.True(t, a.fetch("/").hit())
				checksEnd()
				f = a.cache.Findings()[0]
				assert.Equal(t, core.Outdated, f.Kind)
				assert.Equal(t, []string{tc.price}, f.Fields)
			})
		})
	}
}

func TestListInAnOrderThatSeldomChangesIsVolatile(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs atomic.Int64
		a := e.app(core.Config{})
		a.get("/", func(c *call) {
			c.text(http.StatusOK, "%s", map[bool]string{true: `["b","a"]`, false: `["a","b"]`}[runs.Add(1)%8 == 1])
		}, anHour, core.Verify(1))
		a.fetch("/")
		a.fetch("/")
		checksEnd()
		assert.Equal(t, core.Volatile, onlyFinding(t, a).Kind)
	}, memoryOnly)
}

func TestChecksWorkUnderCacheAllAndInsideIt(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		var p priced
		a := e.app(core.Config{CacheAll: true, Defaults: []core.Option{anHour, mode}})
		a.handle(http.MethodGet, "/outer/{id}", p.handle)
		a.get("/inner/{id}", p.handle)
		a.handle(http.MethodPut, "/prices/{id}", p.raise)
		for round := range 3 {
			if round == 2 {
				a.do(http.MethodPut, "/prices/1")
			}
			for _, target := range []string{"/outer/1", "/inner/1"} {
				assert.Len(t, a.fetch(target).header.Values("Cache-Status"), 1)
			}
			checksEnd()
		}
		var routes []string
		for _, f := range a.cache.Findings() {
			routes = append(routes, blogRoute(f.Route))
			assert.Equal(t, []string{"PUT " + a.template("/prices/{id}")}, f.Writes)
		}
		assert.ElementsMatch(t, []string{"/outer/{id}", "/inner/{id}"}, routes)
		assert.EqualValues(t, 4, a.cache.Stats().Total.Verified)
	})
}

func TestEntryThatAWriteSetRaisesNoAlarm(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		var p priced
		a := e.app(core.Config{Defaults: []core.Option{anHour, mode}})
		a.get("/items", p.handle)
		a.handle(http.MethodPut, "/items", func(c *call) {
			body := fmt.Appendf(nil, `{"price": %d}`, p.price.Add(1))
			assert.NoError(t, a.cache.Set(c.ctx, core.URL("/items"), core.Response{Header: http.Header{"Content-Type": {"text/plain"}}, Body: body}))
		})
		a.do(http.MethodPut, "/items")
		a.fetch("/items")
		checksEnd()
		assert.Empty(t, a.cache.Findings())
		assert.EqualValues(t, 1, a.cache.Stats().Total.Verified)
	})
}
