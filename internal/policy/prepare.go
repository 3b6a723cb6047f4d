package policy

import (
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
)

// AddHeaders gives content what the cache adds to a response that it stores: a validator or a date,
// its Cache-Control, and the key's headers in Vary.
func (p *Policy) AddHeaders(content *response.Content, now time.Time) {
	content.Control = p.ControlFor(content.Life)
	switch {
	case p.Origin && !content.Fields.Has("Date"): // RFC 9110, 6.6.1
		content.Fields = append(slices.Clip(content.Fields), response.NewField("Date", []string{now.UTC().Format(http.TimeFormat)}))
	case !p.Origin && content.Status < http.StatusMultipleChoices && !content.Fields.Has("Etag"):
		content.ETag = response.GenerateETag(content.Body)
	}
	content.Fields = content.Fields.WithVary(p.KeyHeaders)
}

// Selecting returns the headers of a request that chose its response and may be shown.
func (p *Policy) Selecting(request http.Header, vary []string) (fields response.Fields) {
	for _, name := range slices.Concat(vary, p.KeyHeaders) {
		if lines := request[name]; len(lines) > 0 && p.MayShow(name) && !fields.Has(name) {
			fields = append(fields, response.Field{Name: name, Values: response.CopyTexts(lines)})
		}
	}
	return fields
}

// MayShow reports whether a request's header may be kept as it was sent. Any that the cache does not
// know could be an application's own credential.
func (p *Policy) MayShow(name string) bool {
	harmless := httprule.HasPrefixFold(name, "Accept") || httprule.HasPrefixFold(name, "Sec-Ch-") || name == "Origin" || name == "User-Agent"
	return harmless && !p.Scanner.IsCredential(name)
}
