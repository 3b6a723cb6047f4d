package capture

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
)

// The handler works on the real header map. It can read what outer middleware set, and a cookie
// set through an outer writer, as session libraries do, still shows as its own.

func snapshot(h http.Header) response.Fields {
	if len(h) == 0 {
		return nil
	}
	fields := make(response.Fields, 0, len(h))
	for name, lines := range h {
		fields = append(fields, response.Field{Name: name, Values: lines})
	}
	return fields
}

// Edits returns what has changed in the header since Start, trailers aside. The result is valid until the next call.
func (r *Recorder) Edits() response.Fields {
	h := r.Header()
	edits := make(response.Fields, 0, 8) // on the stack
	for name, lines := range h {
		i := slices.IndexFunc(r.before, func(f response.Field) bool { return f.Name == name })
		if i < 0 {
			if !r.isTrailer(name) {
				edits = append(edits, response.NewField(name, lines))
			}
			continue
		}
		switch old := r.before[i].Values; {
		case len(lines) == len(old) && (len(old) == 0 || &lines[0] == &old[0]):
			// Untouched. Equal text would not show that: the handler may have set the same value,
			// which a later request's outer middleware will not.
		case len(lines) > len(old) && len(old) > 0 && slices.Equal(lines[:len(old)], old):
			edits = append(edits, response.Field{Name: name, Values: lines[len(old):], Op: response.Append})
		case name == "Vary": // the response still depends on what outer middleware has named
			edits = append(edits, response.NewField(name, lines))
		default:
			edits = append(edits, response.Field{Name: name, Values: lines})
		}
	}
	for _, old := range r.before {
		if _, kept := h[old.Name]; !kept {
			edits = append(edits, response.Field{Name: old.Name, Op: response.Remove})
		}
	}
	edits.Sort()
	return r.room.Copy(edits)
}

// Rewind puts the header back as outer middleware left it, and keeps any trailers.
func (r *Recorder) Rewind() {
	h := r.Header()
	if r.noTrailers {
		clear(h)
	} else {
		maps.DeleteFunc(h, func(name string, _ []string) bool { return !r.isTrailer(name) })
	}
	r.before.Apply(h)
}

// HasTrailers reports whether the handler, which has returned, set a trailer that it did not announce itself.
func (r *Recorder) HasTrailers() bool {
	for name := range r.Header() {
		if r.isTrailer(name) {
			return true
		}
	}
	r.noTrailers = true
	return false
}

// isTrailer reports whether a name in the header map is marked as a trailer, or is one that outer
// middleware announced and left for the handler to set.
func (r *Recorder) isTrailer(name string) bool {
	return strings.HasPrefix(name, http.TrailerPrefix) ||
		r.before != nil && httprule.HasMember(r.before.Get("Trailer"), name) && !r.before.Has(name)
}
