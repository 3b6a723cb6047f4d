package habit

import (
	"context"
	"net"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyAPlainRouteGetsAPass(t *testing.T) {
	route := Named(http.MethodGet, "/a")
	for habit, passes := range map[Habit]bool{Unknown: false, Quiet: false, Noted: false, Plain: true} {
		table := new(Table)
		table.Learn(route, habit)
		assert.Equal(t, habit, table.Of(route))
		assert.Equal(t, passes, table.Passes(route), habit)
		for _, other := range []Route{Named(http.MethodHead, "/a"), Named(http.MethodGet, "/b"), route ^ 1<<40} {
			assert.Equal(t, Unknown, table.Of(other))
			assert.False(t, table.Passes(other))
		}
		table.Close()
		assert.False(t, table.Passes(route))
	}
}

func TestTraceIsFoundOnlyByItsOwnHeaderAndConnection(t *testing.T) {
	var addresses [2]net.TCPAddr
	contexts := []context.Context{t.Context()}
	for i := range addresses {
		contexts = append(contexts, context.WithValue(t.Context(), http.LocalAddrContextKey, &addresses[i]))
	}
	for _, ctx := range contexts {
		table, route, own := new(Table), Named(http.MethodGet, "/a"), http.Header{}
		table.Learn(route, Plain)
		trace := table.Begin(ctx, own)
		require.NotNil(t, trace)
		assert.Nil(t, table.Begin(ctx, own))
		trace.Meet()
		assert.Same(t, trace, table.Find(Identity(own)))
		for step := range uintptr(4 << tableBits) { // some of these share its place
			require.Nil(t, table.Find(Identity(own)+8+8*step))
		}
		for _, other := range contexts {
			assert.Equal(t, other == ctx, table.Running(context.WithoutCancel(other)))
		}

		table.End(route, trace)
		assert.Equal(t, Noted, table.Of(route))
		assert.Nil(t, table.Find(Identity(own)))
		assert.False(t, table.Running(ctx))
	}
}
