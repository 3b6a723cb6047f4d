package validity

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
	"github.com/routecache/routecache/internal/response"
)

func TestDataLosesToEveryWriteOfOthersSinceItsRequestArrived(t *testing.T) {
	for steps, want := range map[string]bool{
		"arrive":                   true,
		"other arrive":             true,
		"arrive other":             false,
		"arrive unrelated":         true,
		"arrive own own":           true,
		"other arrive own":         true,
		"arrive other own":         false,
		"arrive own other":         false,
		"arrive own other own":     false,
		"arrive own clear":         false,
		"arrive own unrelated own": true,
	} {
		clock := NewClock(memory.New(store.Config{MaxBytes: 1 << 20, Observe: func(*store.Record, store.Change, int64) {}}))
		var request Request
		for step := range strings.FieldsSeq(steps) {
			var err error
			switch step {
			case "arrive":
				clock.Arrive(t.Context(), &request, true)
			case "own":
				_, err = clock.Mark(t.Context(), []string{"users"}, request.Own())
			default:
				_, err = clock.Mark(t.Context(), []string{map[string]string{"other": "users", "unrelated": "teams", "clear": store.Everything}[step]})
			}
			require.NoError(t, err)
		}
		base, err := clock.Baseline(t.Context(), &request)
		require.NoError(t, err)
		_, outcome, err := clock.Put(t.Context(), base, NewRecord("k", "", []string{"users"}, &response.Content{Life: response.Lifetime{TTL: response.Forever}}))
		require.NoError(t, err)
		assert.Equal(t, want, Stored(outcome), steps)
	}
}
