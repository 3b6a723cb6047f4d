package response

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
)

// minCompressBytes is the smallest body that is compressed.
const minCompressBytes = 512

// formBytes is what a form takes besides its body and its fields.
const formBytes = 320

// delegated indexes the form for compression middleware outside to encode.
const delegated = httprule.Codings

// Encoder compresses a body. It returns nil if it cannot.
type Encoder func(coding httprule.Coding, body []byte) []byte

// packedForms are the representations of a response on a route that compresses.
type packedForms struct {
	worthwhile bool
	forms      [delegated + 1]struct {
		once sync.Once
		form *form
	}
}

func (r *Response) negotiate(req *http.Request, v *View, recoded bool) (f *form, grew bool) {
	p := r.packed.Load()
	if p == nil {
		r.packed.CompareAndSwap(nil, &packedForms{worthwhile: r.worthCompressing()})
		p = r.packed.Load()
	}
	if !p.worthwhile {
		return r.plainForm(), false
	}

	coding := httprule.Identity
	if recoded {
		coding = delegated
	} else if v.Traits&key.Ranged == 0 {
		coding = httprule.Negotiate(req.Header["Accept-Encoding"])
	}
	slot := &p.forms[coding]
	slot.once.Do(func() {
		var encoded []byte // stays nil if encoding gains too little
		if coding != httprule.Identity && coding != delegated {
			if body := v.Encoder(coding, r.Body); len(body) > 0 && len(body) < len(r.Body)-len(r.Body)/10 {
				encoded = slices.Clone(body)
			}
		}
		slot.form = new(r.codedForm(coding, encoded))
		r.packedBytes.Add(int64(cap(encoded) + formBytes + slot.form.fields.size()))
		grew = true
	})
	return slot.form, grew
}

func (r *Response) worthCompressing() bool {
	mediaType := r.Fields.First("Content-Type")
	if mediaType == "" {
		mediaType = http.DetectContentType(r.Body)
	}
	return len(r.Body) >= minCompressBytes && httprule.Compressible(mediaType) &&
		!r.Fields.Has("Content-Encoding") && !r.Fields.Has("Content-Digest") && !r.Fields.Has("Repr-Digest") &&
		!httprule.ParseDirectives(r.Fields.Get("Cache-Control")).NoTransform
}

// codedForm builds the form for a coding, or the unencoded one if encoded is nil.
func (r *Response) codedForm(coding httprule.Coding, encoded []byte) form {
	etag := r.ETag
	if etag == "" {
		etag = r.Fields.First("Etag")
	}
	var extra Fields
	set := func(name, value string) { extra = append(extra, Field{name, []string{value}, Replace}) }

	// A handler that replaced Vary has wiped what compression middleware outside put there.
	vary := Field{Name: "Vary", Op: Append}
	if i := slices.IndexFunc(r.Fields, func(f Field) bool { return f.is("Vary") }); i >= 0 && r.Fields[i].Op != Append {
		vary.Op = Replace
	}
	if lines := r.Fields.Get("Vary"); !httprule.HasMember(lines, "Accept-Encoding") && (coding != delegated || vary.Op == Replace) {
		vary.Values = []string{httprule.JoinVary(lines, "Accept-Encoding")}
		extra = append(extra, vary)
	}

	body := r.Body
	switch {
	case coding == delegated: // several encodings will go out under this one tag
		if etag != "" {
			set("Etag", "W/"+strings.TrimPrefix(etag, "W/"))
		}
		return r.newForm(body, r.Fields.replacedBy(extra), nil)
	case encoded != nil:
		body = encoded
		set("Content-Encoding", coding.String())
		if etag != "" {
			opaque, quoted := strings.CutSuffix(etag, `"`)
			if etag = opaque + "-" + coding.String(); quoted {
				etag += `"`
			}
			set("Etag", etag)
		}
	}
	set("Content-Length", strconv.Itoa(len(body)))
	return r.newForm(body, r.Fields.replacedBy(extra), nil)
}
