package key

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// CookieFilter chooses the cookies that count. The zero value keeps them all.
type CookieFilter struct {
	ignore, only []string
	restricted   bool
}

// Ignore leaves the named cookies out. A final "*" matches any ending.
func (f *CookieFilter) Ignore(names []string) { f.ignore = slices.Concat(f.ignore, names) }

// Only leaves out every cookie that is not named. A final "*" matches any ending.
func (f *CookieFilter) Only(names []string) {
	f.only, f.restricted = slices.Concat(f.only, names), true
}

// String describes the filter, in the same words for the same options.
func (f *CookieFilter) String() string {
	return fmt.Sprintf("%q %q %t", f.ignore, f.only, f.restricted)
}

// Keeps reports whether the cookie of this name counts.
func (f *CookieFilter) Keeps(name string) bool {
	return (!f.restricted || matchesName(f.only, name)) && !matchesName(f.ignore, name)
}

// Restricted reports whether Only has been called.
func (f *CookieFilter) Restricted() bool { return f.restricted }

func (f *CookieFilter) active() bool { return f.restricted || len(f.ignore) > 0 }

func matchesName(patterns []string, name string) bool {
	for _, p := range patterns {
		if last := len(p) - 1; len(name) >= last && (p[last] == '*' || len(name) == len(p) && p[last] == name[last]) && name[:last] == p[:last] {
			return true
		}
	}
	return false
}

// Cookies yields each pair in the lines of a Cookie header, as it stands, with its name. The name is
// "" where parsers could disagree on what the pair holds. http.Request.Cookies would drop or alter
// such a pair, and so merge two callers.
func Cookies(lines []string) iter.Seq2[string, string] {
	return func(yield func(name, pair string) bool) {
		for _, line := range lines {
			for quoted := strings.Contains(line, `"`); line != ""; {
				pair, rest, _ := cut(line, ';')
				open := quoted && strings.Count(pair, `"`)%2 != 0
				if open { // the value may go on past the semicolon
					pair, rest = line, ""
				}
				pair, line = httprule.Trim(pair), rest
				name, value, ok := cut(pair, '=')
				if !ok || open || !httprule.IsToken(name) || strings.IndexByte(value, ' ') >= 0 && strings.Contains(value, "=") {
					name = ""
				}
				if pair != "" && !yield(name, pair) {
					return
				}
			}
		}
	}
}

// cut is strings.Cut for one byte, at half the cost.
func cut(s string, separator byte) (before, after string, found bool) {
	if i := strings.IndexByte(s, separator); i >= 0 {
		return s[:i], s[i+1:], true
	}
	return s, "", false
}

func (f *CookieFilter) keepsAny(lines []string) bool {
	if !f.active() {
		return true
	}
	for name := range Cookies(lines) {
		if name == "" || f.Keeps(name) {
			return true
		}
	}
	return false
}

// appendKept writes the header that a client with only the cookies that count would send.
func (f *CookieFilter) appendKept(dst []byte, lines []string) []byte {
	separator := ""
	for name, pair := range Cookies(lines) {
		if name == "" || f.Keeps(name) {
			dst, separator = append(append(dst, separator...), pair...), "; "
		}
	}
	return dst
}
