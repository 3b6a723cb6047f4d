package habit

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyAPlainRouteGetsAPass(t *testing.T) {
	route := Named(http.MethodGet, "/a")
	for habit, passes := range map[Habit]bool{Unknown: false, Quiet: false, Noted: false, Plain: true, Serverless: true} {
		table := new(Table)
		table.Learn(route, habit)
		assert.Equal(t, habit, table.Of(route))
		assert.Equal(t, passes, table.Pass(route) != 0, habit)
		for _, other := range []Route{Named(http.MethodHead, "/a"), Named(http.MethodGet, "/b"), route ^ 1<<40} {
			assert.Equal(t, Unknown, table.Of(other))
			assert.Zero(t, table.Pass(other))
		}
		table.Close()
		assert.Zero(t, table.Pass(route))
	}
}

func TestTraceIsFoundOnlyByItsOwnHeaderWhileItRuns(t *testing.T) {
	for habit, served := range map[Habit]bool{Plain: true, Serverless: false} {
		table, route, own := new(Table), Named(http.MethodGet, "/a"), http.Header{}
		table.Learn(route, habit)
		pass := table.Pass(route)
		trace := table.Begin(pass, own)
		require.NotNil(t, trace)
		assert.Nil(t, table.Begin(pass, own))
		assert.Equal(t, pass, table.Find(Identity(own)))
		for step := range uintptr(4 << tableBits) { // some of these share its place
			require.Zero(t, table.Find(Identity(own)+8+8*step))
		}
		assert.True(t, table.Running(served))
		assert.False(t, table.Running(!served))

		table.Revoke(pass)
		assert.Equal(t, Noted, table.Of(route))
		trace.End()
		assert.Zero(t, table.Find(Identity(own)))
		assert.False(t, table.Running(served))
	}
}
