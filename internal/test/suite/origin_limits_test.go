package suite

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

// shuffledList joins n numbered items, in an order that gives a sort its full work.
func shuffledList(n int, format, separator string) string {
	items := make([]string, n)
	for i, number := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		items[i] = fmt.Sprintf(format, number)
	}
	return strings.Join(items, separator)
}

// inputLimit is a part of a request or a response that can grow without end.
type inputLimit struct {
	most, huge int
	reason     string
	// build returns the query, a request header and a response header for a size.
	build func(n int) (query, request, response string)
}

var inputLimits = map[string]inputLimit{
	"URL bytes": {8192, 1 << 20, "key-too-large", func(n int) (_, _, _ string) {
		return "q=" + strings.Repeat("x", n-len("app.test/aq=")), "", ""
	}},
	"parameters": {1000, 10_000, "key-too-large", func(n int) (_, _, _ string) {
		return shuffledList(n, "%d=", "&"), "", ""
	}},
	"Vary names": {32, 10_000, "vary", func(n int) (_, _, _ string) {
		return "", "", "Vary: " + shuffledList(n, "X-%d", ",")
	}},
	"ranges": {16, 10_000, "range-too-long", func(n int) (_, _, _ string) {
		return "", "Range: bytes=" + shuffledList(n, "%[1]d-%[1]d", ","), ""
	}},
	"Range bytes": {1024, 1 << 20, "range-too-long", func(n int) (_, _, _ string) {
		return "", "Range: bytes=0-" + strings.Repeat("0", n-len("bytes=0-")), ""
	}},
}

func TestInputAboveALimitPassesThrough(t *testing.T) {
	const body = "a body with room for sixteen ranges"
	for name, limit := range inputLimits {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				for _, option := range []core.Option{nil, core.FollowOrigin()} {
					for _, size := range []int{limit.most, limit.most + 1, limit.huge} {
						query, request, response := limit.build(size)
						var runs counter
						a := e.app(core.Config{})
						a.get("/a", func(c *call) {
							runs.Add(1)
							assert.Len(t, c.r.URL.RawQuery, len(query))
							setOriginHeaders(c.w, headerLines(response+"|Cache-Control: max-age=60")...)
							c.text(http.StatusOK, body)
						}, option)
						a.fetch("/a?" + query)
						got := a.fetch("/a?"+query, headerLines(request)...)

						if size == limit.most {
							assert.True(t, got.hit(), size)
							assert.Equal(t, request != "", got.status == http.StatusPartialContent)
							continue
						}
						assert.Equal(t, limit.reason, got.detail(), size)
						assert.Equal(t, body, got.body, size)
						assert.Equal(t, 2, runs.runs(), size)
					}
				}
			})
		})
	}
}

// BenchmarkInputGrowth times a request whose input is at its limit against one with an eighth of
// that. "ratio" is between the fastest runs of each, and "n-log-n" is what that growth would allow.
// Lists that only the server's MaxHeaderBytes bounds are measured at 8,000 members.
func BenchmarkInputGrowth(b *testing.B) {
	inputs := map[string]inputLimit{
		"varied header": {most: 8000, build: func(n int) (_, _, _ string) {
			return "", "Accept-Language: " + shuffledList(n, "x-%d", ","), "Vary: Accept-Language"
		}},
		"If-None-Match": {most: 8000, build: func(n int) (_, _, _ string) {
			return "", "If-None-Match: " + shuffledList(n, `"%d"`, ","), `Etag: "a"`
		}},
		"Cache-Control": {most: 8000, build: func(n int) (_, _, _ string) {
			return "", "Cache-Control: " + shuffledList(n, `ext="%d"`, ","), ""
		}},
	}
	for name, limit := range inputLimits {
		inputs[name] = limit
	}
	for name, input := range inputs {
		b.Run(name, func(b *testing.B) {
			large, small := timedHit(b, input, input.most), timedHit(b, input, input.most/8)
			fastestLarge, fastestSmall := time.Hour, time.Hour
			for b.Loop() {
				fastestLarge, fastestSmall = min(fastestLarge, large()), min(fastestSmall, small())
			}
			b.ReportMetric(float64(fastestLarge), "ns/op")
			b.ReportMetric(float64(fastestLarge)/float64(fastestSmall), "ratio")
			b.ReportMetric(8*math.Log(float64(input.most))/math.Log(float64(input.most/8)), "n-log-n")
		})
	}
}

// timedHit stores the response for an input of a size, and returns a function that times one hit.
func timedHit(b *testing.B, input inputLimit, size int) func() time.Duration {
	query, request, response := input.build(size)
	cache := nethttpmw.New(core.Config{})
	b.Cleanup(func() { assert.NoError(b, cache.Close()) })
	h := cache.Handler(cache.Route(core.FollowOrigin())(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		setOriginHeaders(w, headerLines(response+"|Cache-Control: max-age=3600")...)
		_, _ = w.Write(make([]byte, 64))
	})))
	r := httptest.NewRequestWithContext(b.Context(), http.MethodGet, origin+"/a?"+query, nil)
	if name, value, ok := strings.Cut(request, ": "); ok {
		r.Header.Set(name, value)
	}
	h.ServeHTTP(httptest.NewRecorder(), r)
	return func() time.Duration {
		w, start := httptest.NewRecorder(), time.Now()
		h.ServeHTTP(w, r)
		took := time.Since(start)
		require.Equal(b, "routecache; hit", w.Header().Get("Cache-Status"))
		return took
	}
}
