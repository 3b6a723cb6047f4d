package redisstore

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestSharedDeadlineGivesEachCallMostOfItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 40 * time.Millisecond
		type key struct{}
		var shared sharedDeadline
		var call context.Context
		born, timers := time.Now(), map[<-chan struct{}]bool{}
		for n := range 100 {
			request, cancel := context.WithCancel(context.WithValue(t.Context(), key{}, n))
			call = shared.within(request, time.Since(born), limit)
			cancel()
			deadline, _ := call.Deadline()
			assert.Greater(t, time.Until(deadline), limit*3/4)
			assert.LessOrEqual(t, time.Until(deadline), limit)
			assert.NoError(t, call.Err(), "the request's end is not the call's")
			assert.Equal(t, n, call.Value(key{}))
			timers[call.Done()] = true
			time.Sleep(time.Millisecond)
		}
		assert.Len(t, timers, 10)
		<-call.Done()
		assert.ErrorIs(t, call.Err(), context.DeadlineExceeded)
	})
}
