package response

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestHoldsOwnCopy(t *testing.T) {
	generated := GenerateETag([]byte("body"))
	for tag, want := range map[string]bool{
		generated: true, "W/" + generated: true, `"v1-gzip"`: true, `"v1-br"`: true, `W/"v1-zstd"`: true,
		"": false, "*": false, `"v1"`: false, `"v1-identity"`: false, `"d41d8cd98f00b204e9800998ecf8427e"`: false,
	} {
		assert.Equal(t, want, HoldsOwnCopy(http.Header{"Accept-Encoding": {"identity"}, "If-None-Match": {tag}}, false), tag)
		assert.False(t, HoldsOwnCopy(http.Header{"Accept-Encoding": {"gzip"}, "If-None-Match": {tag}}, false), tag)
	}
}
