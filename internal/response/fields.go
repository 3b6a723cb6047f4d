package response

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Op is what a handler did to one header. The values are part of the stored format.
type Op uint8

// The edits that a handler can make.
const (
	Replace Op = iota
	Append     // keeps the lines that outer middleware set
	Remove
)

// Field is one edit of a response's header.
type Field struct {
	Name   string
	Values []string
	Op     Op
}

// Fields are a handler's edits. Replaying them, rather than copying the whole header, leaves what
// outer middleware set to each request.
type Fields []Field

// NewField returns the edit that adds a header which was absent. Whether the handler used Set or
// Add cannot be seen, so the name decides: lists are appended to.
func NewField(name string, values []string) Field {
	switch name {
	case "Vary", "Link", "Via", "Server-Timing", "Cache-Status", "Set-Cookie":
		return Field{name, values, Append}
	}
	return Field{name, values, Replace}
}

// FieldsOf returns the edits that make an empty header into a copy of h.
func FieldsOf(h http.Header) Fields {
	fields := make(Fields, 0, len(h))
	for name, values := range h {
		fields = append(fields, NewField(http.CanonicalHeaderKey(name), values))
	}
	fields.Sort()
	return fields.Clone()
}

// Sort orders the edits by name.
func (f Fields) Sort() {
	slices.SortFunc(f, func(a, b Field) int { return strings.Compare(a.Name, b.Name) })
}

// fewFields is as many edits as most handlers make.
const fewFields = 3

// Room holds a few edits in one piece of memory.
type Room struct {
	fields [fewFields]Field
	lines  [fewFields]string
}

// Copy returns a copy of f that shares no slice with it, and is in the room if it fits.
func (r *Room) Copy(f Fields) Fields {
	copied, _ := r.copy(f)
	return copied
}

// copy also returns the one slice that has all the lines.
func (r *Room) copy(f Fields) (copied Fields, lines []string) {
	copied, lines = append(r.fields[:0], f...), slices.Grow(r.lines[:0], f.lines())
	for i := range f {
		lines = append(lines, f[i].Values...)
		copied[i].Values = slices.Clip(lines[len(lines)-len(f[i].Values):])
	}
	return slices.Clip(copied), lines
}

// CopyTexts returns a copy with no spare capacity that shares no memory with texts.
func CopyTexts(texts []string) []string {
	if len(texts) == 0 {
		return nil
	}
	texts = append(make([]string, 0, len(texts)), texts...)
	ownTexts(texts)
	return texts
}

// ownTexts replaces texts by copies. One that was cut from a longer text, as a path is from the
// request line, would keep all of that alive and uncounted.
func ownTexts(texts []string) {
	size := 0
	for _, text := range texts {
		size += len(text)
	}
	var all strings.Builder
	all.Grow(size)
	for i, text := range texts {
		all.WriteString(text)
		texts[i] = all.String()[all.Len()-len(text):]
	}
}

// Clone returns a copy that shares no slice with f.
func (f Fields) Clone() Fields { return new(Room).Copy(f) }

// Get returns the lines of a header. A handler may write to the map directly, in any letter case.
func (f Fields) Get(name string) []string {
	var lines []string
	for i := range f {
		switch {
		case !f[i].is(name):
		case lines == nil:
			lines = f[i].Values
		default:
			lines = slices.Concat(lines, f[i].Values)
		}
	}
	return lines
}

// First returns the first line of a header, or "".
func (f Fields) First(name string) string {
	if lines := f.Get(name); len(lines) > 0 {
		return lines[0]
	}
	return ""
}

// Has reports whether the handler touched a header at all.
func (f Fields) Has(name string) bool {
	for i := range f {
		if f[i].is(name) {
			return true
		}
	}
	return false
}

func (f *Field) is(name string) bool {
	return len(f.Name) == len(name) && (f.Name == name || strings.EqualFold(f.Name, name))
}

// Header returns a copy of the lines that the edits add, under canonical names.
func (f Fields) Header() http.Header {
	h := make(http.Header, len(f))
	for _, field := range f {
		for _, value := range field.Values {
			h.Add(field.Name, value)
		}
	}
	return h
}

// Split separates the edits that may be stored from the hop-by-hop and withheld ones, which only
// the handler's own client gets.
func (f Fields) Split(withheld []string) (stored, own Fields) {
	connection := f.Get("Connection")
	isOwn := func(field Field) bool {
		return httprule.HopByHop(field.Name) || httprule.HasMember(withheld, field.Name) || httprule.HasMember(connection, field.Name)
	}
	if !slices.ContainsFunc(f, isOwn) {
		return f, nil
	}
	for _, field := range f {
		if isOwn(field) {
			own = append(own, field)
		} else {
			stored = append(stored, field)
		}
	}
	return stored, own
}

// Freshen returns f updated by the headers of a 304 (RFC 9111, 3.2). Those that describe the
// stored bytes stay as they were, and the old Age and Date go.
func (f Fields) Freshen(update Fields) Fields {
	update = slices.DeleteFunc(slices.Clone(update), func(field Field) bool {
		return field.is("Content-Length") || field.is("Content-Encoding") || field.is("Content-Range")
	})
	return slices.DeleteFunc(slices.Clone(f), func(field Field) bool { return field.is("Age") || field.is("Date") }).replacedBy(update)
}

// replacedBy returns a copy of f with other edits in place of those of the same names.
func (f Fields) replacedBy(others Fields) Fields {
	return append(slices.DeleteFunc(slices.Clone(f), func(field Field) bool { return others.Has(field.Name) }), others...)
}

// WithVary returns f with a Vary that includes names.
func (f Fields) WithVary(names []string) Fields {
	for _, name := range names {
		if httprule.HasMember(f.Get("Vary"), name) {
			continue
		}
		f = slices.Clone(f)
		i := slices.IndexFunc(f, func(field Field) bool { return field.Name == "Vary" })
		if i < 0 {
			i, f = len(f), append(f, NewField("Vary", nil))
		}
		if f[i].Values = []string{httprule.JoinVary(f[i].Values, name)}; f[i].Op == Remove {
			f[i].Op = Replace
		}
	}
	return f
}

// Apply makes the edits to h. It shares the slices of lines with h, but clips them so that
// Header.Add copies.
func (f Fields) Apply(h http.Header) {
	for i := range f {
		f[i].Op.apply(h, f[i].Name, slices.Clip(f[i].Values))
	}
}

func (op Op) apply(h http.Header, name string, lines []string) {
	switch op {
	case Remove:
		delete(h, name)
	case Append:
		if outer := h[name]; len(outer) > 0 {
			lines = append(slices.Clip(outer), lines...)
		}
		h[name] = lines
	case Replace:
		h[name] = lines
	}
}

func (f Fields) lines() (count int) {
	for i := range f {
		count += len(f[i].Values)
	}
	return count
}

func (f Fields) size() int {
	const perField, perLine = 48, 2 * 16 // a form has each line again
	size := 0
	for _, field := range f {
		size += perField + len(field.Name)
		for _, value := range field.Values {
			size += perLine + len(value)
		}
	}
	return size
}
