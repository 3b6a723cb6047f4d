package eventstream_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/eventstream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	products = `{"resources":["products"]}`
	teams    = `{"resources":["teams"]}`
	both     = `{"resources":["products","teams"]}`
)

func newCache(t *testing.T, store core.Store) *core.Cache {
	cache, err := core.New(core.Config{Store: store, Resources: map[string]core.Resource{
		"products": {Paths: []string{"/products"}},
		"teams":    {Paths: []string{"/teams"}},
		"salaries": {Paths: []string{"/salaries"}},
		"users":    {Paths: []string{"/users"}, Related: []string{"teams", "salaries"}},
	}})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, cache.Close()) })
	return cache
}

func newStream(t *testing.T, cache *core.Cache) http.Handler {
	h, err := eventstream.New(cache, eventstream.Config{Resources: []string{"teams", "products", "teams"}})
	require.NoError(t, err)
	return h
}

// timed runs a test in a bubble, which also fails it if a goroutine outlives the cache.
func timed(t *testing.T, test func(*testing.T, *core.Cache, http.Handler)) {
	synctest.Test(t, func(t *testing.T) {
		cache := newCache(t, nil)
		test(t, cache, newStream(t, cache))
	})
}

// browser is the client of one stream. It sees only what has been flushed.
type browser struct {
	leave context.CancelFunc
	ended chan struct{}

	mu               sync.Mutex
	header           http.Header
	pending, flushed string
	lastID           string
	gate             func() error // runs before each write
}

func connect(t *testing.T, h http.Handler, lastID string) *browser {
	ctx, leave := context.WithCancel(t.Context())
	b := &browser{leave: leave, ended: make(chan struct{}), header: http.Header{}, lastID: lastID}
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, "/changes", nil)
	if lastID != "" {
		r.Header.Set("Last-Event-ID", lastID)
	}
	go func() {
		defer close(b.ended)
		h.ServeHTTP(b, r)
	}()
	synctest.Wait()
	return b
}

func (b *browser) Header() http.Header { return b.header }
func (b *browser) WriteHeader(int)     {}

func (b *browser) Write(p []byte) (int, error) {
	b.mu.Lock()
	gate := b.gate
	b.pending += string(p)
	b.mu.Unlock()
	if gate != nil {
		return len(p), gate()
	}
	return len(p), nil
}

func (b *browser) Flush() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.flushed, b.pending = b.flushed+b.pending, ""
}

func (b *browser) setGate(gate func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.gate = gate
}

// text lets a second pass, and returns what has arrived since the last call.
func (b *browser) text() string {
	time.Sleep(time.Second)
	b.mu.Lock()
	defer b.mu.Unlock()
	text := b.flushed
	b.flushed = ""
	return text
}

var message = regexp.MustCompile(`id: (.+)\n(?:event: change\ndata: (.+)\n)?\n`)

// changes is text, reduced to the data of its events.
func (b *browser) changes() (data []string) {
	for _, m := range message.FindAllStringSubmatch(b.text(), -1) {
		if b.lastID = m[1]; m[2] != "" {
			data = append(data, m[2])
		}
	}
	return data
}

func (b *browser) hasEnded() bool {
	synctest.Wait()
	select {
	case <-b.ended:
		return true
	default:
		return false
	}
}

func TestNamesOnlyChosenResources(t *testing.T) {
	timed(t, func(t *testing.T, cache *core.Cache, h http.Handler) {
		first, second := connect(t, h, ""), connect(t, h, "")
		assert.Empty(t, first.changes())
		for _, step := range []struct{ names, want []string }{
			{[]string{"products", "product:7", "/products/7"}, []string{products}},
			{[]string{"users"}, []string{teams}},
			{[]string{"salaries", "user:1"}, nil},
			{[]string{"teams", "salaries", "products"}, []string{both}},
		} {
			require.NoError(t, cache.Invalidate(t.Context(), step.names...))
			assert.Equal(t, step.want, first.changes(), step.names)
			assert.Equal(t, step.want, second.changes(), step.names)
		}
		require.NoError(t, cache.Clear(t.Context()))
		assert.Equal(t, []string{both}, first.changes())
	})
}

func TestDeletingAnEntryIsAChangeAndStoringOneIsNot(t *testing.T) {
	timed(t, func(t *testing.T, cache *core.Cache, h http.Handler) {
		b, at := connect(t, h, ""), core.URL("http://app.test/products/1")
		for range 2 {
			require.NoError(t, cache.Set(t.Context(), at, core.Response{}))
		}
		assert.Empty(t, b.changes())
		_, err := cache.Delete(t.Context(), at)
		require.NoError(t, err)
		assert.Equal(t, []string{products}, b.changes())
	})
}

func TestBurstIsCoalesced(t *testing.T) {
	timed(t, func(t *testing.T, cache *core.Cache, h http.Handler) {
		b := connect(t, h, "")
		b.changes()
		for range 50 {
			require.NoError(t, cache.Invalidate(t.Context(), "products"))
			time.Sleep(time.Millisecond)
		}
		require.NoError(t, cache.Invalidate(t.Context(), "teams"))
		assert.Equal(t, []string{products, both}, b.changes())
	})
}

func TestSlowClientMissesNothingAndDelaysNobody(t *testing.T) {
	timed(t, func(t *testing.T, cache *core.Cache, h http.Handler) {
		slow, quick, release := connect(t, h, ""), connect(t, h, ""), make(chan error)
		slow.setGate(func() error { return <-release })
		for _, name := range []string{"products", "teams", "teams"} {
			require.NoError(t, cache.Invalidate(t.Context(), name))
			assert.Len(t, quick.changes(), 1)
		}
		close(release)
		assert.Equal(t, []string{products, teams}, slow.changes())
	})
}

func TestReconnectingBrowserIsToldWhatItMissed(t *testing.T) {
	timed(t, func(t *testing.T, cache *core.Cache, h http.Handler) {
		require.NoError(t, cache.Invalidate(t.Context(), "teams"))
		synctest.Wait()
		b := connect(t, h, "")
		assert.Empty(t, b.changes(), "what came before a page is no news to it")
		b.leave()

		require.NoError(t, cache.Invalidate(t.Context(), "products"))
		b = connect(t, h, b.lastID)
		assert.Equal(t, []string{products}, b.changes())
		assert.Empty(t, connect(t, h, b.lastID).changes())

		assert.Equal(t, []string{both}, connect(t, newStream(t, cache), b.lastID).changes(), "another instance")
		for _, id := range []string{"2", "<b>", b.lastID + "9", b.lastID + "x"} {
			assert.Equal(t, []string{both}, connect(t, h, id).changes(), id)
		}
	})
}

func TestIdleStreamHasAHeartbeat(t *testing.T) {
	timed(t, func(t *testing.T, _ *core.Cache, h http.Handler) {
		b := connect(t, h, "")
		b.text()
		time.Sleep(time.Minute)
		assert.Equal(t, strings.Repeat(":\n\n", 4), b.text())
	})
}

func TestStreamEnds(t *testing.T) {
	timed(t, func(t *testing.T, cache *core.Cache, h http.Handler) {
		leaving, broken, staying := connect(t, h, ""), connect(t, h, ""), connect(t, h, "")
		leaving.leave()
		assert.True(t, leaving.hasEnded())

		broken.setGate(func() error { return errors.New("broken pipe") })
		time.Sleep(time.Minute)
		assert.True(t, broken.hasEnded())

		assert.False(t, staying.hasEnded())
		require.NoError(t, cache.Close())
		assert.True(t, staying.hasEnded())

		late := httptest.NewRecorder()
		h.ServeHTTP(late, httptest.NewRequest(http.MethodGet, "/", nil))
		assert.Equal(t, http.StatusOK, late.Code, "a browser gives up after any other status")
		assert.Empty(t, late.Body.String())
	})
}

func TestOtherRequests(t *testing.T) {
	h := newStream(t, newCache(t, nil))
	head, post, buffered := httptest.NewRecorder(), httptest.NewRecorder(), httptest.NewRecorder()
	h.ServeHTTP(head, httptest.NewRequest(http.MethodHead, "/", nil))
	assert.Equal(t, "text/event-stream", head.Header().Get("Content-Type"))
	assert.Equal(t, "no-store", head.Header().Get("Cache-Control"))
	assert.Empty(t, head.Body.String())

	h.ServeHTTP(post, httptest.NewRequest(http.MethodPost, "/", nil))
	assert.Equal(t, http.StatusMethodNotAllowed, post.Code)

	http.TimeoutHandler(h, time.Hour, "").ServeHTTP(buffered, httptest.NewRequest(http.MethodGet, "/", nil))
	assert.Equal(t, http.StatusInternalServerError, buffered.Code)
	assert.Contains(t, buffered.Body.String(), "flushing")
}

func TestBadConfig(t *testing.T) {
	cache := newCache(t, nil)
	_, err := eventstream.New(cache, eventstream.Config{})
	assert.ErrorContains(t, err, "Config.Resources")
	_, err = eventstream.New(cache, eventstream.Config{Resources: []string{"teams", "tams"}})
	assert.ErrorContains(t, err, `Config.Resources: the cache has no resource "tams"`)

	good := eventstream.Config{Resources: []string{"teams"}}
	_, err = eventstream.New(nil, good)
	assert.ErrorContains(t, err, "the cache is nil")
	require.NoError(t, cache.Close())
	_, err = eventstream.New(cache, good)
	assert.ErrorIs(t, err, core.ErrClosed)
}
