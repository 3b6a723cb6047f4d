package key

import (
	"bytes"
	"slices"
	"strings"
)

// param locates one canonical "name=value" in Builder.scratch.
type param struct{ start, nameEnd, end int }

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

// appendQuery writes the query in one spelling, sorted by name. The sort is stable, because the
// order of a repeated name has meaning. It returns false above MaxParams parameters.
func (b *Builder) appendQuery(query string, filter *Filter) bool {
	text, params := b.scratch[:0], b.params[:0]
	for count := 0; query != ""; {
		var pair string
		if pair, query, _ = strings.Cut(query, "&"); pair == "" {
			continue
		}
		if count++; count > MaxParams {
			return false
		}
		name, value, _ := strings.Cut(pair, "=")
		p := param{start: len(text)}
		var nameOK, valueOK bool
		text, nameOK = appendComponent(text, name)
		p.nameEnd = len(text)
		text, valueOK = appendComponent(append(text, '='), value)
		switch {
		case !nameOK || !valueOK:
			// url.ParseQuery would drop this pair, but other parsers read it. No canonical pair
			// has a raw ";", so that marks one kept as typed.
			text = appendVerbatim(append(text[:p.nameEnd], '=', ';'), pair)
		case filter.drops(text[p.start:p.nameEnd]) && !secret(text[p.start:p.nameEnd]):
			text = text[:p.start]
			continue
		}
		if secret(text[p.start:p.nameEnd]) {
			b.secretParam = true
			text = appendDigest(text[:p.nameEnd+1], text[p.nameEnd+1:])
		}
		p.end = len(text)
		params = append(params, p)
	}
	b.scratch, b.params = text, params

	slices.SortStableFunc(params, func(x, y param) int {
		return bytes.Compare(text[x.start:x.nameEnd], text[y.start:y.nameEnd])
	})
	separator := byte('?')
	for _, p := range params {
		b.key = append(append(b.key, separator), text[p.start:p.end]...)
		separator = '&'
	}
	return true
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
