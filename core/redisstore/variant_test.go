package redisstore_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/redistest"
)

// readAt reads item 1 through a proxy's host. Each host has a variant of its own.
func (in *instance) readAt(host string) answer {
	proxied := *in
	proxied.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("X-Forwarded-Host", host)
		in.handler.ServeHTTP(w, r)
	})
	return proxied.read(1)
}

// startWithVariants starts two instances that both hold two variants of item 1.
func startWithVariants(t *testing.T) (a, b *instance) {
	server, db := redistest.Start(t), new(database)
	a, b = db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient)
	for _, host := range []string{"first.test", "further.test"} {
		require.False(t, a.readAt(host).hit())
		require.True(t, b.readAt(host).hit())
	}
	return a, b
}

func TestHitOnAFurtherVariantIsOneRoundTrip(t *testing.T) {
	_, b := startWithVariants(t)
	before := b.calls.all.Load()
	for range 10 {
		require.True(t, b.readAt("further.test").hit())
		require.True(t, b.readAt("first.test").hit())
	}
	assert.EqualValues(t, 20, b.calls.all.Load()-before)
}

func TestOldCopyOfTheFirstVariantRevivesNoOther(t *testing.T) {
	item := core.URL("http://example.com/items/1")
	t.Run("write", func(t *testing.T) {
		a, b := startWithVariants(t)
		a.writeEarly(1)
		assert.Equal(t, answer{1, "fwd=uri-miss; stored"}, b.readAt("further.test"))
	})
	t.Run("Delete", func(t *testing.T) {
		a, b := startWithVariants(t)
		_, err := a.Delete(t.Context(), item)
		require.NoError(t, err)
		time.Sleep(wellBefore)
		assert.Equal(t, answer{0, "fwd=uri-miss; stored"}, b.readAt("further.test"))
	})
	t.Run("Set", func(t *testing.T) {
		a, b := startWithVariants(t)
		require.NoError(t, a.Set(t.Context(), item, core.Response{Body: []byte("7")}))
		assert.Equal(t, answer{7, "hit"}, b.readAt("further.test"))
	})
}
