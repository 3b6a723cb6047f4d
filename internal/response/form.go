package response

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/internal/httprule"
)

// hitStatus is the Cache-Status of a fresh hit.
const hitStatus = "routecache; hit"

// form is one representation of a response, ready to be sent without an allocation.
//
// Its lines are lent to the header map of every response. Header.Set and Header.Add leave them
// alone, but middleware could assign to an element. So each use first compares them with the
// originals, and gets a copy of its own if they differ.
type form struct {
	body    []byte
	fields  Fields
	sniffed string   // the Content-Type, if the handler gave none
	lent    []string // the cache's own lines, then those of fields

	mediaType string // the handler's, in lower case and without parameters

	ownStatus    bool // the handler touched Cache-Status
	generatedTag bool // the ETag is Content.ETag
}

// The places of the cache's own lines in form.lent.
const (
	typeLine = iota
	etagLine
	hitLine
	ownLines
)

func (r *Response) newForm(body []byte, fields Fields, buffer []string) form {
	f := form{
		body: body, fields: fields, ownStatus: fields.Has("Cache-Status"),
		generatedTag: r.ETag != "" && !fields.Has("Etag"),
	}
	// net/http could not sniff the type itself from a range, an encoded body or a HEAD.
	if len(r.Body) > 0 && !r.Fields.Has("Content-Type") && !r.Fields.Has("Content-Encoding") {
		f.sniffed = http.DetectContentType(r.Body)
	}
	f.mediaType = httprule.MediaType(r.Fields.First("Content-Type"))
	f.lent = append(slices.Grow(buffer, ownLines+fields.lines()), f.sniffed, r.ETag, hitStatus)
	for i := range fields {
		f.lent = append(f.lent, fields[i].Values...)
	}
	return f
}

func (r *Response) plainForm() *form {
	r.plainOnce.Do(func() { r.plain = r.newForm(r.Body, r.Fields, r.lentRoom[:0]) })
	return &r.plain
}

// MediaType returns the type that the handler gave, in lower case and without parameters, or "".
func (r *Response) MediaType() string { return r.plainForm().mediaType }

// IsPage reports whether the response is HTML.
func (r *Response) IsPage() bool {
	f := r.plainForm()
	return httprule.IsPage(cmp.Or(f.mediaType, f.sniffed))
}

// lend returns the line at a place, which should equal original.
func (f *form) lend(at int, original string) []string {
	if line := f.lent[at : at+1 : at+1]; line[0] == original {
		return line
	}
	return []string{original}
}

// setHeaders makes the handler's edits to h, and adds the cache's own headers.
func (r *Response) setHeaders(f *form, h http.Header, v *View) {
	bare := len(h) == 0 // then nothing has to be looked up in it
	if f.sniffed != "" && (bare || !has(h, "Content-Type") && len(h["Content-Encoding"]) == 0) {
		h["Content-Type"] = f.lend(typeLine, f.sniffed)
	}
	at := ownLines
	for i := range f.fields {
		field := &f.fields[i]
		if len(field.Values) == 1 && field.Op == Replace { // as nearly all are
			h[field.Name] = f.lend(at, field.Values[0])
			at++
			continue
		}
		end := at + len(field.Values)
		lines := f.lent[at:end:end]
		if at = end; !slices.Equal(lines, field.Values) {
			lines = slices.Clone(field.Values)
		}
		field.Op.apply(h, field.Name, lines)
	}
	if f.generatedTag && !v.Unstored && (bare || !has(h, "Etag")) {
		h["Etag"] = f.lend(etagLine, r.ETag)
	}

	if v.Aged {
		h["Age"] = ageHeader(v.Age)
	} else if v.Note == "" {
		return
	}

	status := f.lend(hitLine, hitStatus)
	if v.Note != "" {
		status = []string{v.Note}
	}
	if bare && !f.ownStatus {
		h["Cache-Status"] = status
	} else {
		Append.apply(h, "Cache-Status", status)
	}
}

// has reports whether a header is set, or suppressed by a nil value.
func has(h http.Header, name string) bool {
	_, ok := h[name]
	return ok
}

type ageLine struct {
	seconds uint64
	master  string
	lent    [1]string
}

// ageLines holds the Age lines last used, by their seconds. All caches share the table, which
// only memoises strconv.
var ageLines [4096]atomic.Pointer[ageLine]

func ageHeader(age time.Duration) []string {
	seconds := uint64(max(age, 0)) / uint64(time.Second)
	slot := &ageLines[seconds%uint64(len(ageLines))]
	line := slot.Load()
	if line == nil || line.seconds != seconds || line.lent[0] != line.master {
		text := strconv.FormatUint(seconds, 10)
		line = &ageLine{seconds, text, [1]string{text}}
		slot.Store(line)
	}
	return line.lent[:]
}
