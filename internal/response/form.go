package response

import (
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// formBytes is what a form takes beyond a second copy of the handler's fields.
const formBytes = 448

// hitStatus is the Cache-Status of a fresh hit.
const hitStatus = "routecache; hit"

// form is one representation of a response with its header lines prebuilt, so that sending it
// allocates nothing.
//
// The lines are lent to the header map of every response. Header.Set and Header.Add leave them
// alone, but middleware could assign to an element, so each use first compares them with a
// private copy.
type form struct {
	body   []byte
	fields Fields // the handler's edits, then the cache's
	etag   int    // index in fields of the generated entity tag, or -1

	public, private, hit []string
	lent, master         []string

	ownControl, ownStatus bool // the handler touched Cache-Control, Cache-Status
}

// newForm builds the form of a body. extra replaces the handler's fields of the same names.
func (r *Response) newForm(body []byte, extra Fields) *form {
	f := &form{body: body, etag: -1, ownControl: r.Fields.Has("Cache-Control"), ownStatus: r.Fields.Has("Cache-Status")}
	lines := 5
	for _, fields := range [...]Fields{r.Fields, extra} {
		for _, field := range fields {
			lines += len(field.Values)
		}
	}
	f.fields, f.lent = make(Fields, 0, len(r.Fields)+len(extra)+2), make([]string, 0, 2*lines)
	lend := func(values ...string) []string {
		f.lent = append(f.lent, values...)
		return slices.Clip(f.lent[len(f.lent)-len(values):])
	}

	for _, field := range r.Fields {
		if !extra.Has(field.Name) {
			f.fields = append(f.fields, Field{field.Name, lend(field.Values...), field.Op})
		}
	}
	for _, field := range extra {
		f.fields = append(f.fields, Field{field.Name, lend(field.Values...), field.Op})
	}
	// net/http could not sniff the type itself from a range, an encoded body or a HEAD.
	if len(r.Body) > 0 && !r.Fields.Has("Content-Type") && !r.Fields.Has("Content-Encoding") {
		f.fields = slices.Insert(f.fields, 0, Field{"Content-Type", lend(http.DetectContentType(r.Body)), sniffed})
	}
	if r.ETag != "" && !extra.Has("Etag") {
		f.etag, f.fields = len(f.fields), append(f.fields, Field{"Etag", lend(r.ETag), fallback})
	}
	f.public, f.private, f.hit = lend(r.Control.Public), lend(r.Control.Private), lend(hitStatus)
	f.master = append(f.lent[len(f.lent):], f.lent...)
	return f
}

func (f *form) intact() bool { return slices.Equal(f.lent, f.master) }

func (r *Response) plainForm() *form {
	f := r.plain.Load()
	if f == nil || !f.intact() {
		f = r.newForm(r.Body, nil)
		r.plain.Store(f)
	}
	return f
}

type ageLine struct {
	seconds int64
	master  string
	lent    [1]string
}

// ageLines holds the Age lines last used, by their seconds. All caches share the table, which
// only memoises strconv.
var ageLines [4096]atomic.Pointer[ageLine]

func ageHeader(age time.Duration) []string {
	seconds := int64(max(age, 0) / time.Second)
	slot := &ageLines[seconds%int64(len(ageLines))]
	line := slot.Load()
	if line == nil || line.seconds != seconds || line.lent[0] != line.master {
		text := strconv.FormatInt(seconds, 10)
		line = &ageLine{seconds, text, [1]string{text}}
		slot.Store(line)
	}
	return line.lent[:]
}
