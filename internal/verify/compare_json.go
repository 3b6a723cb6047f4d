package verify

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

const (
	maxDepth  = 24   // below it, values differ as a whole
	maxPlaces = 1000 // in one comparison; with more, bodies differ as a whole
)

// compareJSON compares two bodies field by field. It returns false unless both are JSON.
//
// A field's name is its path, such as "posts[].author.name". Indexes are left out, and a key that
// may be data is written "*", so that a name holds no value.
func (d differences) compareJSON(a, b []byte) bool {
	x, okX := parseJSON(a)
	y, okY := parseJSON(b)
	if okX && okY {
		w := jsonWalk{found: d, values: map[string]bool{}}
		w.noteValues(x)
		w.noteValues(y)
		w.compare(path{place: bodyField}, x, y)
	}
	return okX && okY
}

func parseJSON(text []byte) (value any, ok bool) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	ok = json.Valid(text) && decoder.Decode(&value) == nil
	return value, ok
}

type jsonWalk struct {
	found  differences
	values map[string]bool // the short strings of both documents
}

// path leads to a value.
type path struct {
	place, name string
	depth       int
}

func (p path) element() path { return path{p.place + "[]", p.name + "[]", p.depth + 1} }

func (p path) member(key string, isData bool) path {
	if !spelledAsName(key) {
		key = "*"
	}
	name := key
	if isData {
		name = "*"
	}
	if p.name != "" {
		name = p.name + "." + name
	}
	return path{p.place + "." + key, name, p.depth + 1}
}

func (w jsonWalk) noteValues(value any) {
	switch v := value.(type) {
	case string:
		if len(v) <= maxKeyBytes {
			w.values[v] = true
		}
	case []any:
		for _, element := range v {
			w.noteValues(element)
		}
	case map[string]any:
		for _, member := range v {
			w.noteValues(member)
		}
	}
}

func (w jsonWalk) compare(at path, a, b any) {
	if len(w.found) > maxPlaces {
		w.found[bodyField] = difference{name: bodyField}
		return
	}
	if at.depth < maxDepth && reflect.TypeOf(a) == reflect.TypeOf(b) {
		switch x := a.(type) {
		case map[string]any:
			y, _ := b.(map[string]any)
			w.compareObjects(at, x, y)
			return
		case []any:
			y, _ := b.([]any)
			w.compareLists(at.element(), x, y)
			return
		}
	}
	if !reflect.DeepEqual(a, b) {
		name := at.name
		if name == "" {
			name = bodyField
		}
		w.found.add(at.place, name, scalarText(a), scalarText(b))
	}
}

func scalarText(value any) string {
	switch value.(type) {
	case string, json.Number:
		return fmt.Sprint(value)
	}
	return ""
}

func (w jsonWalk) compareObjects(at path, a, b map[string]any) {
	both := maps.Clone(a)
	maps.Copy(both, b)
	isMap := w.keyedByData(both, at.depth > 0 && (len(both) > len(a) || len(both) > len(b)))
	for key := range both {
		x, inA := a[key]
		y, inB := b[key]
		if member := at.member(key, isMap); inA && inB {
			w.compare(member, x, y)
		} else {
			w.found[member.place] = difference{name: member.name}
		}
	}
}

// keyedByData guesses whether an object is a map, whose keys are data, rather than a struct. The
// members of a map are all of one shape, and something about its keys gives it away.
func (w jsonWalk) keyedByData(object map[string]any, keysChanged bool) bool {
	shapes, dataKeys, valueKeys := map[string]bool{}, false, 0
	for key, member := range object {
		shapes[shapeOf(member)] = true
		dataKeys = dataKeys || !spelledAsName(key)
		if w.values[key] {
			valueKeys++
		}
	}
	if len(shapes) != 1 {
		return false
	}
	records := len(object) > 1 && strings.HasPrefix(slices.Collect(maps.Keys(shapes))[0], "{")
	return keysChanged || dataKeys || records || valueKeys == len(object)
}

func shapeOf(value any) string {
	if object, ok := value.(map[string]any); ok {
		return "{" + strings.Join(slices.Sorted(maps.Keys(object)), ",")
	}
	return fmt.Sprintf("%T", value)
}

const maxKeyBytes = 40

// fieldName matches words, with a number of up to three digits only at the end, as in "sha256".
var fieldName = regexp.MustCompile(`^[_$@]{0,2}[A-Za-z][A-Za-z_-]*[0-9]{0,3}$`)

// spelledAsName reports whether a key could be a name in a program. Ids, dates, addresses and
// tokens are not.
func spelledAsName(key string) bool {
	numbered := strings.Contains(key, "-") && strings.ContainsAny(key, "0123456789") // as in "user-17"
	return len(key) <= maxKeyBytes && fieldName.MatchString(key) && !numbered
}

// compareLists first sets aside the elements that both have, so that one new element does not make
// all that follow it differ.
func (w jsonWalk) compareLists(at path, a, b []any) {
	if reflect.DeepEqual(a, b) {
		return
	}
	if len(a) != len(b) {
		w.found[at.place] = difference{name: at.name}
		return
	}
	x, y := spell(a), spell(b)
	onlyA, onlyB := lacking(a, x, y), lacking(b, y, x)
	if len(onlyA) == 0 {
		w.found[at.place+"@order"] = difference{name: at.name, order: true}
	}
	for i := range onlyA {
		w.compare(at, onlyA[i], onlyB[i])
	}
}

func spell(list []any) []string {
	texts := make([]string, len(list))
	for i, element := range list {
		text, _ := json.Marshal(element) // it was decoded from JSON, and keys come out sorted
		texts[i] = string(text)
	}
	return texts
}

// lacking returns the elements of list, spelled as own, that others does not have as often.
func lacking(list []any, own, others []string) (left []any) {
	count := make(map[string]int, len(others))
	for _, text := range others {
		count[text]++
	}
	for i, text := range own {
		if count[text]--; count[text] < 0 {
			left = append(left, list[i])
		}
	}
	return left
}
