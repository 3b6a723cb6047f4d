package read

import (
	"net/http"
	"strconv"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
)

// validation is the state of a fill that asks an origin whether the stale response still holds.
type validation struct {
	validating bool // the request carries the stored response's validators
	confirmed  bool // and the answer says that it is still current
}

// askToValidate replaces the client's conditions by the stale response's validators (RFC 9111, 4.3.1).
func (f *fill) askToValidate(inner *http.Request) {
	if f.found.Record == nil || inner.Method != http.MethodGet && inner.Method != http.MethodHead {
		return
	}
	fields := f.found.Record.Response.Fields
	etag, modified := fields.First("Etag"), fields.First("Last-Modified")
	if f.validating = etag != "" || modified != ""; !f.validating {
		return
	}
	inner.Header = httprule.WithoutConditions(inner.Header)
	if etag != "" {
		inner.Header.Set("If-None-Match", etag)
	}
	if modified != "" {
		inner.Header.Set("If-Modified-Since", modified)
	}
}

// confirms notes and reports whether the recorded head says that the stored response is current.
func (f *fill) confirms() bool {
	same, _ := f.compareHead()
	f.confirmed = same || f.validating && f.recorder.Status == http.StatusNotModified
	return f.confirmed
}

// compareHead tells whether a 200 to a validating HEAD describes the stored response
// (RFC 9111, 4.3.5). An equal length alone proves nothing.
func (f *fill) compareHead() (same, known bool) {
	if !f.validating || f.read.req.Method != http.MethodHead || f.recorder.Status != http.StatusOK {
		return false, false
	}
	old, head := f.found.Record.Response, f.recorder.Fields
	if length := head.First("Content-Length"); old.Status != http.StatusOK || length != "" && length != strconv.Itoa(len(old.Body)) {
		return false, true
	}
	return httprule.CompareValidators(old.Fields.Header(), head.Header())
}

// freshen turns a 304, or a 200 to a HEAD, into the stored response with the new headers (RFC 9111, 4.3.4).
// It returns that response's tags.
func (f *fill) freshen(content *response.Content) []string {
	old := f.found.Record
	content.Status, content.Body, content.Method = old.Response.Status, old.Response.Body, old.Response.Method
	if same, known := httprule.CompareValidators(old.Response.Fields.Header(), content.Fields.Header()); known && !same {
		// It says that the stored body is current, but its headers describe another.
		content.Fields, f.verdict = old.Response.Fields, policy.Verdict{Why: policy.Incomplete}
		return nil
	}
	content.Fields = old.Response.Fields.Freshen(content.Fields)
	f.judgeHead(content.Status, content.Fields, false)
	return old.Tags
}
