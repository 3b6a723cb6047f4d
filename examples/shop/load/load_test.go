package main

import (
	"bytes"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// short is bounded by requests, not by time, so a slow machine checks as much as a fast one.
var short = plan{
	duration: 5 * time.Minute, requests: 250, shoppers: 8, cached: true,
	edits: 2, cartChanges: 5, disconnects: 5,
}

func TestEveryAnswerIsRightUnderLoad(t *testing.T) {
	uncached := short
	uncached.cached = false
	without, err := run(uncached)
	require.NoError(t, err)
	with, err := run(short)
	require.NoError(t, err)

	var out strings.Builder
	require.NoError(t, report(&out, without, with))
	assert.True(t, without.correct() && with.correct(), out.String())
	assert.Regexp(t, `wrong bodies +0 +0\nold reads +0 +0\n`, out.String())

	assert.Positive(t, with.writes.Load())
	assert.Positive(t, with.disconnects.Load())
	assert.GreaterOrEqual(t, without.queries, without.reads.Load())
	assert.Less(t, with.queries, with.reads.Load())
}

// faultyCache keeps GET responses under a path for ever, by a key that may be too coarse.
func faultyCache(path string, key func(*http.Request) string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		var bodies sync.Map
		return alter(next, func(r *http.Request, body []byte) []byte {
			if r.Method != http.MethodGet || !strings.HasPrefix(r.URL.Path, path) || r.Header.Get("Cookie") == "" {
				return body
			}
			first, _ := bodies.LoadOrStore(key(r), body)
			return first.([]byte)
		})
	}
}

// alter changes the bodies of next's good responses.
func alter(next http.Handler, change func(*http.Request, []byte) []byte) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		res := httptest.NewRecorder()
		next.ServeHTTP(res, r)
		maps.Copy(w.Header(), res.Header())
		w.Header().Del("Content-Length")
		w.WriteHeader(res.Code)
		if res.Code == http.StatusOK {
			_, _ = w.Write(change(r, res.Body.Bytes()))
		}
	})
}

func TestFaultsAreCaught(t *testing.T) {
	byURL := func(r *http.Request) string { return r.URL.String() }
	byPath := func(r *http.Request) string { return r.URL.Path }
	byCookie := func(r *http.Request) string { return r.Header.Get("Cookie") }
	damage := func(next http.Handler) http.Handler {
		return alter(next, func(_ *http.Request, body []byte) []byte {
			return bytes.Replace(body, []byte("honey"), []byte("money"), 1)
		})
	}

	for name, tc := range map[string]struct {
		fault func(http.Handler) http.Handler
		edits float64
		wrong bool // or else old
	}{
		"products are never invalidated": {fault: faultyCache("/api/products", byURL), edits: 5},
		"carts are never invalidated":    {fault: faultyCache("/api/cart", byCookie)},
		"the key lacks the query":        {fault: faultyCache("/api/products", byPath), wrong: true},
		"carts are shared":               {fault: faultyCache("/api/cart", byPath), wrong: true},
		"one byte is damaged":            {fault: damage, wrong: true},
	} {
		t.Run(name, func(t *testing.T) {
			p := short
			p.shoppers, p.edits, p.wrap = 2, tc.edits, tc.fault
			r, err := run(p)
			require.NoError(t, err)

			assert.False(t, r.correct())
			assert.Equal(t, tc.wrong, r.wrong.Load() > 0, "wrong bodies: %v", r.wrong.first)
			if !tc.wrong {
				assert.Positive(t, r.old.Load())
			}
		})
	}
}

func TestQuantiles(t *testing.T) {
	var h histogram
	for ms := range 1000 {
		h.add(time.Duration(ms+1) * time.Millisecond)
	}
	assert.InEpsilon(t, 0.5, h.quantile(0.5).Seconds(), 0.02)
	assert.InEpsilon(t, 0.99, h.quantile(0.99).Seconds(), 0.02)
}

func TestLevelTellsALeakFromNoise(t *testing.T) {
	assert.True(t, level([]float64{2, 4, 5, 4, 5, 5, 9, 4, 5, 5}))
	assert.False(t, level([]float64{4, 5, 6, 7, 8, 9, 10, 11, 12, 13}))
}
