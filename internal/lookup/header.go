package lookup

import (
	"net/http"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
)

// maxReusedHeader is the most fields for which a header keeps its buffers. A map never shrinks.
const maxReusedHeader = 64

// header is a request's header. Once kept, it is a list, which becomes a map again only if something
// asks for it. Few responses depend on a header that Scan has not noted.
type header struct {
	current http.Header // nil while only fields has it
	fields  response.Fields
	spare   http.Header
}

// KeepHeader copies the request's header, so that the handler may edit it.
func (id *Identity) KeepHeader() {
	h, current := &id.header, id.Header()
	if h.fields = h.fields[:0]; cap(h.fields) > maxReusedHeader {
		h.fields, h.spare = nil, nil
	}
	for name, lines := range current {
		if h.fields = append(h.fields, response.Field{Name: name, Values: lines}); name == "Connection" {
			id.HidesHeader = httprule.HidesHeader(current)
		}
	}
	h.current = nil
}

// Header returns the request's header, as it was at any KeepHeader. It is valid until Reset.
func (id *Identity) Header() http.Header {
	h := &id.header
	if h.current == nil && len(h.fields) > 0 {
		if h.spare == nil {
			h.spare = http.Header{}
		}
		clear(h.spare)
		h.fields.Apply(h.spare)
		h.current = h.spare
	}
	return h.current
}

// Selecting returns the headers that chose the request's response and may be shown.
func (id *Identity) Selecting(vary []string) response.Fields {
	if len(vary)+len(id.Policy.KeyHeaders) == 0 {
		return nil
	}
	return id.Policy.Selecting(id.Header(), vary)
}

// variant is key.Builder's Variant for the request.
func (id *Identity) variant(vary []string) (digest, at []byte) {
	if len(vary) == 0 && id.Traits&key.Fragment == 0 {
		return id.Keys.Variant(nil, nil, id.Traits)
	}
	return id.Keys.Variant(id.Header(), vary, id.Traits)
}
