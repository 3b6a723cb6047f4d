package flight

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestContextTellsTheSameWheneverItIsAsked(t *testing.T) {
	type run = *Flight[int, int]
	for name, tc := range map[string]struct {
		happens    func(r *Registry[int, int], f run, leave func())
		err, cause error
	}{
		"the deadline passes": {func(*Registry[int, int], run, func()) {}, context.DeadlineExceeded, context.DeadlineExceeded},
		"the leader leaves":   {func(_ *Registry[int, int], _ run, leave func()) { leave() }, context.Canceled, context.Canceled},
		"it is cancelled":     {func(_ *Registry[int, int], f run, _ func()) { f.Cancel(0) }, context.Canceled, ErrCancelled},
		"it ends":             {func(_ *Registry[int, int], f run, _ func()) { f.EndContext() }, context.Canceled, context.Canceled},
		"the leader leaves a waiter behind": {func(r *Registry[int, int], _ run, leave func()) {
			r.Enter(context.Background(), "key", nil, new(0))
			leave()
		}, context.DeadlineExceeded, context.DeadlineExceeded},
	} {
		for _, askedEarly := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				leader, leave := context.WithTimeout(t.Context(), time.Second)
				defer leave()
				var r Registry[int, int]
				f := r.Lead(leader, "key", new(0))
				if askedEarly {
					f.Context().Done()
				}
				assert.NoError(t, f.Context().Err())
				tc.happens(&r, f, leave)
				time.Sleep(time.Minute)
				assert.Equal(t, tc.err, f.Context().Err(), "%s, asked early: %v", name, askedEarly)
				assert.Equal(t, tc.cause, context.Cause(f.Context()), "%s, asked early: %v", name, askedEarly)
			})
		}
	}
}

// confined is a context that only its own request may ask for its end, as one built on a gin.Context is.
type confined struct {
	context.Context
	asked int
}

func (c *confined) Deadline() (time.Time, bool) { c.asked++; return c.Context.Deadline() }
func (c *confined) Done() <-chan struct{}       { c.asked++; return nil }
func (c *confined) Err() error                  { c.asked++; return nil }

func TestWaiterLeavesTheLeadersContextAlone(t *testing.T) {
	var r Registry[int, int]
	leader := &confined{Context: context.Background()}
	r.Lead(leader, "key", new(0))
	before := leader.asked
	_, leading := r.Enter(t.Context(), "key", nil, new(0))
	assert.False(t, leading)
	assert.Equal(t, before, leader.asked)
}
