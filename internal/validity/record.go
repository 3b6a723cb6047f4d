package validity

import (
	"net/http"
	"strings"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/response"
)

// NewRecord returns a record with no stamp yet. It keeps nothing of the request alive.
func NewRecord(key, variantOf string, tags []string, content *response.Content) *store.Record {
	// A hit reads both. Apart, they would cost it more the larger the cache grows.
	both := new(struct {
		record   store.Record
		response response.Response
	})
	r, stored := &both.record, &both.response
	stored.Init(content)
	if stored.Method == http.MethodGet {
		stored.Method = http.MethodGet // the request's own would keep the request line alive
	} else {
		stored.Method = strings.Clone(stored.Method)
	}
	stored.Vary = response.CopyTexts(stored.Vary)
	r.Key, r.VariantOf, r.Tags, r.Response = key, variantOf, response.CopyTexts(tags), stored
	if total := content.Life.Total(); total < response.Forever/2 {
		r.Expires = content.Born.Add(total)
	}
	return r
}
