package eventstream

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// No caller can make this package's own subscriber fall behind, so the event is handed in.
func TestLostEventsChangeEverything(t *testing.T) {
	c := newChanges([]string{"teams", "products"})
	before := c.since("")
	c.note(core.Event{Kind: core.Lost})
	assert.Equal(t, []string{"products", "teams"}, c.since(before.id).Resources)
}
