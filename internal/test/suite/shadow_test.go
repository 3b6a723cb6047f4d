package suite

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestShadowChangesNothingButCacheStatus(t *testing.T) {
	text := strings.Repeat("text ", 500)
	for name, h := range map[string]handler{
		"plain":   func(c *call) { c.text(http.StatusOK, "%s", text) },
		"empty":   answering(http.StatusNoContent),
		"silent":  func(*call) {},
		"error":   func(c *call) { c.fail(http.StatusBadGateway, "down") },
		"content": func(c *call) { http.ServeContent(c.w, c.r, "", time.Time{}, strings.NewReader(text)) },
		"cookie": func(c *call) {
			http.SetCookie(c.w, &http.Cookie{Name: "a", Value: "b"})
			c.text(http.StatusOK, "hello")
		},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				shadowed, plain := e.app(core.Config{}), e.bareApp(core.Config{})
				shadowed.get("/", h, core.Shadow(), core.Compress(), core.KeyHeaders("X-Tenant"), core.HonorClient(),
					core.SkipIf(func(c core.Call) bool { return c.Request.Header.Get("X-Skip") != "" }))
				plain.handle(http.MethodGet, "/", h)
				for _, method := range []string{http.MethodGet, http.MethodGet, http.MethodHead} {
					for _, header := range []string{
						"Cache-Control: only-if-cached", "Accept: */*", "Authorization: ann", "Accept-Encoding: gzip", "If-None-Match: *", "Range: bytes=0-3", "X-Skip: 1",
					} {
						got, want := shadowed.do(method, "/", header, "Cookie: a=b"), plain.do(method, "/", header, "Cookie: a=b")
						assert.Contains(t, got.cacheStatus(), "fwd=bypass", header)
						got.header.Del("Cache-Status")
						got.header.Del("Date")
						want.header.Del("Date")
						assert.Equal(t, want, got, "%s %s", method, header)
					}
				}
			})
		})
	}
}

func TestShadowCountsTheHitsAndTheWrongHitsThatWouldHaveBeen(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var p priced
		a := e.app(core.Config{})
		a.get("/items", p.handle, anHour, core.Shadow())
		a.handle(http.MethodPost, "/items", p.raise)
		a.handle(http.MethodPost, "/prices", p.raise)
		read := func(body string, details ...string) {
			t.Helper()
			for _, detail := range details {
				got := a.fetch("/items")
				assert.Equal(t, body, got.body)
				assert.Equal(t, detail, got.detail())
				synctest.Wait()
			}
		}
		read(`{"price":0}`, "shadow-miss", "shadow-hit", "shadow-hit")
		a.do(http.MethodPost, "/items")
		read(`{"price":1}`, "shadow-miss", "shadow-hit")
		assert.EqualValues(t, 5, p.runs.Load())

		a.do(http.MethodPost, "/prices")
		read(`{"price":2}`, "shadow-hit", "shadow-hit")
		checksEnd()
		read(`{"price":2}`, "shadow-hit")
		total := a.cache.Stats().Total
		assert.Equal(t, []int64{6, 2, 3, 0, 0}, []int64{total.ShadowHits, total.ShadowMisses, total.WrongHits, total.Hits, total.Misses})
		assert.Equal(t, []string{"POST /prices"}, onlyFinding(t, a).Writes)
	})
}

func TestShadowNeitherCollapsesNorHoldsBack(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var runs counter
		release := make(chan struct{})
		a := e.app(core.Config{})
		a.get("/", func(c *call) {
			runs.Add(1)
			_, _ = io.WriteString(c.w, strings.Repeat("a", 100)+"\n"+strings.Repeat("b", 64<<10)) // unflushed, but past the server's buffer
			<-release
		}, core.Shadow())
		for range 3 {
			response, err := a.started().client.Do(a.request(http.MethodGet, "/", ""))
			require.NoError(t, err)
			defer response.Body.Close()
			line, err := bufio.NewReader(response.Body).ReadString('\n')
			require.NoError(t, err)
			assert.Len(t, line, 101)
		}
		assert.Equal(t, 3, runs.runs())
		close(release)
	})
}

func TestShadowingInstanceKeepsItsEntriesFromServingOnes(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		shared := e.redisStore()
		shadowing, serving := e.app(core.Config{Store: shared}), e.app(core.Config{Store: shared})
		shadowing.get("/me", showing("X-Name"), core.Shadow())
		serving.get("/me", showing("X-Name"))

		shadowing.fetch("/me", "X-Name: ann")
		assert.JSONEq(t, `{"shown":"bob"}`, serving.fetch("/me", "X-Name: bob").body)
		assert.Equal(t, "shadow-hit", shadowing.fetch("/me", "X-Name: ann").detail())
		assert.True(t, serving.fetch("/me", "X-Name: bob").hit())

		require.NoError(t, serving.cache.Invalidate(t.Context(), "/me"))
		assert.Equal(t, "shadow-miss", shadowing.fetch("/me", "X-Name: ann").detail())
		checksEnd()
		assert.Empty(t, shadowing.cache.Findings())
	}, redisOnly)
}
