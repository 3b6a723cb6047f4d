package httprule

import "strings"

// MediaType returns a Content-Type in lower case, without its parameters.
func MediaType(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	switch mediaType { // hits compare it with Accept, and a constant is more likely to be at hand
	case "application/json":
		return "application/json"
	case "text/html":
		return "text/html"
	}
	return strings.ToLower(Trim(mediaType))
}

// IsPage reports whether a Content-Type is that of HTML.
func IsPage(contentType string) bool {
	return HasPrefixFold(contentType, "text/html") || HasPrefixFold(contentType, "application/xhtml")
}

// Accepts reports whether an Accept field is content with a type from MediaType (RFC 9110, 12.5.1):
// the most specific range that covers it has a weight above zero.
//
// Scripts ask for "application/json, */*". They take anything, but markup is what a handler would
// give them only if it had no JSON. So a wildcard after JSON does not cover markup.
func Accepts(lines []string, mediaType string) bool {
	if len(lines) == 1 && (lines[0] == "*/*" || beginsWithMember(lines[0], mediaType)) {
		return true // as for nearly every request
	}
	major := mediaType[:strings.IndexByte(mediaType, '/')+1]
	best, accepted, empty := 0, false, true
	for member := range Members(lines) {
		name, params, _ := strings.Cut(member, ";")
		rank := 0
		switch name = Trim(name); {
		case equalFold(name, mediaType):
			return !weighsNothing(params)
		case name == "*/*" || name == "*":
			rank = 1
		case len(name) == len(major)+1 && name[len(major)] == '*' && HasPrefixFold(name, major):
			rank = 2
		case empty && name == "application/json" && (IsPage(mediaType) || strings.HasSuffix(mediaType, "/xml")):
			best = 1
		}
		if empty = false; rank > best {
			best, accepted = rank, !weighsNothing(params)
		}
	}
	return accepted || empty
}

func beginsWithMember(line, member string) bool {
	return strings.HasPrefix(line, member) && (len(line) == len(member) || line[len(member)] == ',')
}

func weighsNothing(params string) bool {
	for params != "" {
		var param string
		param, params, _ = strings.Cut(params, ";")
		if param = Trim(param); HasPrefixFold(param, "q=") {
			return strings.Trim(param[2:], "0.") == ""
		}
	}
	return false
}

// AppendNonces appends the nonces in the lines of a Content-Security-Policy.
func AppendNonces(nonces, lines []string) []string {
	for _, line := range lines {
		for word := range strings.FieldsFuncSeq(line, func(r rune) bool { return r == ' ' || r == ';' || r == ',' }) {
			if HasPrefixFold(word, "'nonce-") {
				nonces = append(nonces, strings.TrimSuffix(word[len("'nonce-"):], "'"))
			}
		}
	}
	return nonces
}
