package key

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// param locates one canonical "name=value" in Builder.scratch.
type param struct{ start, nameEnd, end, place int }

// Filter chooses the query parameters that count. The zero value keeps them all.
type Filter struct {
	ignore, only []namePattern
	restricted   bool
}

type namePattern struct {
	text   []byte
	prefix bool
}

// Ignore leaves the named parameters out. A final "*" matches any ending.
func (f *Filter) Ignore(names []string) { f.ignore = appendPatterns(f.ignore, names) }

// Only leaves out every parameter that is not named. A final "*" matches any ending.
func (f *Filter) Only(names []string) { f.only, f.restricted = appendPatterns(f.only, names), true }

func appendPatterns(patterns []namePattern, names []string) []namePattern {
	patterns = slices.Clip(patterns) // a Filter is copied from the defaults to each route
	for _, name := range names {
		name, prefix := strings.CutSuffix(name, "*")
		patterns = append(patterns, namePattern{appendVerbatim(nil, name), prefix})
	}
	return patterns
}

// String describes the filter, in the same words for the same options.
func (f *Filter) String() string { return fmt.Sprint(f.ignore, f.only, f.restricted) }

// Restricted reports whether Only has been called.
func (f *Filter) Restricted() bool { return f.restricted }

func (f *Filter) active() bool { return f.restricted || len(f.ignore) > 0 }

func (f *Filter) drops(name []byte) bool {
	return f.restricted && !matchesAny(f.only, name) || matchesAny(f.ignore, name)
}

func matchesAny(patterns []namePattern, name []byte) bool {
	for _, p := range patterns {
		if p.prefix && bytes.HasPrefix(name, p.text) || bytes.Equal(name, p.text) {
			return true
		}
	}
	return false
}

// secret reports whether a parameter of this name commonly carries a credential.
func secret(name []byte) bool {
	switch string(name) {
	case "access_token", "id_token", "token", "api_key", "apikey", "apiKey", "password", "secret", "client_secret":
		return true
	}
	return false
}

// appendQuery writes the query in one spelling, sorted by name. It returns false above MaxParams
// parameters.
func (b *Builder) appendQuery(query string, filter *Filter) bool {
	// Most pairs are canonical as they stand. The others are written again after the query.
	text, params := b.scratch[:0], b.params[:0]
	text = append(text, query...)
	sortable := true
	for start, count := 0, 0; start < len(query); start++ {
		if query[start] == '&' {
			continue
		}
		if count++; count > MaxParams {
			return false
		}
		p, parses := param{start: start, nameEnd: plainEnd(query, start)}, true
		if p.end = p.nameEnd; p.end < len(query) && query[p.end] == '=' {
			p.end = plainEnd(query, p.end+1)
		}
		if p.end > p.nameEnd && (p.end == len(query) || query[p.end] == '&') {
			start = p.end
		} else {
			pair, _, _ := strings.Cut(query[start:], "&")
			start += len(pair)
			text, p, parses = appendPair(text, pair)
			// A parser that splits at ";" finds another name here, which may be a repeated one.
			_, hidden, _ := strings.Cut(pair, ";")
			sortable = sortable && !strings.Contains(hidden, "=")
		}

		if name := text[p.start:p.nameEnd]; secret(name) {
			value, at := text[p.nameEnd+1:p.end], len(text)
			text = appendDigest(append(text, text[p.start:p.nameEnd+1]...), value)
			p = param{start: at, nameEnd: at + len(name), end: len(text)}
			b.secrets = append(b.secrets, text[at:]...)
		} else if parses && filter.active() && filter.drops(name) {
			continue
		}
		params = append(params, p)
	}
	b.scratch, b.params = text, params

	if sortable {
		sortByName(params, text)
	}
	key, separator := b.key, byte('?')
	for _, p := range params {
		key = append(append(key, separator), text[p.start:p.end]...)
		separator = '&'
	}
	b.key = key
	return true
}

// plainEnd returns where the run of bytes that need no escape ends.
func plainEnd(query string, i int) int {
	for i < len(query) && classes[query[i]]&inQuery != 0 {
		i++
	}
	return i
}

// appendPair writes a pair in its one spelling.
func appendPair(text []byte, pair string) (_ []byte, p param, parses bool) {
	name, value, _ := strings.Cut(pair, "=")
	p.start = len(text)
	text, nameOK := appendComponent(text, name)
	p.nameEnd = len(text)
	text, valueOK := appendComponent(append(text, '='), value)
	if parses = nameOK && valueOK; !parses {
		// url.ParseQuery would drop this pair, but other parsers read it. No canonical pair has
		// a raw ";", so that marks one kept as typed.
		text = appendVerbatim(append(text[:p.nameEnd], '=', ';'), pair)
	}
	p.end = len(text)
	return text, p, parses
}

// sortByName is stable, because the order of a repeated name has meaning.
func sortByName(params []param, text []byte) {
	const few = 12
	name := func(p param) []byte { return text[p.start:p.nameEnd] }
	if len(params) > few {
		// slices.SortStableFunc would take n log² n.
		for i := range params {
			params[i].place = i
		}
		slices.SortFunc(params, func(x, y param) int { return cmp.Or(bytes.Compare(name(x), name(y)), x.place-y.place) })
		return
	}
	for i := 1; i < len(params); i++ {
		for j := i; j > 0 && string(name(params[j])) < string(name(params[j-1])); j-- {
			params[j], params[j-1] = params[j-1], params[j]
		}
	}
}

// appendComponent decodes a name or value and writes it in its one spelling. It returns false
// if the text has a ";" or a bad escape.
func appendComponent(dst []byte, s string) ([]byte, bool) {
	valid := true
	for i := 0; i < len(s); i++ {
		c := s[i]
		switch c {
		case '+':
			c = ' '
		case ';':
			valid = false
		case '%':
			if decoded, ok := escapeAt(s, i); ok {
				c, i = decoded, i+2
			} else {
				valid = false
			}
		}
		dst = appendByte(dst, c, inQuery)
	}
	return dst, valid
}

func appendVerbatim(dst []byte, s string) []byte {
	for i := range len(s) {
		dst = appendByte(dst, s[i], inQuery)
	}
	return dst
}
