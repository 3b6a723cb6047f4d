package httprule

import (
	"net/http"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// maxDelta is the value that a larger number of seconds stands for (RFC 9111, 1.2.2).
const maxDelta = 1 << 31

// Delta is the argument of a directive that counts seconds.
type Delta struct {
	Present bool
	Value   time.Duration // zero when the argument is malformed, which makes a response stale
}

// Directives is a parsed Cache-Control field, or a targeted one.
type Directives struct {
	MaxAge, SMaxAge, StaleWhileRevalidate, StaleIfError, MinFresh, MaxStale Delta

	NoStore, NoCache, Private, Public, NoTransform bool
	MustRevalidate, ProxyRevalidate                bool
	MustUnderstand, OnlyIfCached                   bool

	// Withheld holds the canonical field names that no-cache or private has as its argument.
	Withheld []string
}

// ParseDirectives reads a Cache-Control field (RFC 9111, 5.2). Unknown directives are ignored,
// and the first of a repeated number counts (4.2.1). A malformed directive can only restrict.
func ParseDirectives(lines []string) Directives {
	var d Directives
	for member := range Members(lines) {
		name, arg, hasArg := strings.Cut(member, "=")
		if text, ok := argument(arg); IsToken(name) && (ok || !hasArg) {
			d.set(strings.ToLower(name), text, hasArg)
			continue
		}
		// A semicolon in place of a comma, or an open quote, must not hide a "private".
		for word := range strings.FieldsFuncSeq(member, isDelimiter) {
			d.restrict(strings.ToLower(word))
		}
	}
	return d
}

// ParseTargeted reads a targeted field such as CDN-Cache-Control (RFC 9213, 2.1). It returns
// false when the field is empty or is not a Structured Fields dictionary.
func ParseTargeted(lines []string) (Directives, bool) {
	var d Directives
	if len(lines) == 0 {
		return d, false
	}
	dict, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil || len(dict.Names()) == 0 {
		return d, false
	}
	for _, name := range dict.Names() {
		member, _ := dict.Get(name)
		item, _ := member.(httpsfv.Item)
		seconds, isNumber := item.Value.(int64)
		names, isString := item.Value.(string)
		switch delta := d.delta(name); {
		case delta != nil && isNumber:
			*delta = Delta{true, time.Duration(min(max(seconds, 0), maxDelta)) * time.Second}
		case isString && (name == "private" || name == "no-cache"):
			d.set(name, names, true)
		case item.Value == true:
			d.set(name, "", false)
		case item.Value != false: // a value of the wrong type
			d.restrict(name)
		}
	}
	return d, true
}

func (d *Directives) delta(name string) *Delta {
	switch name {
	case "max-age":
		return &d.MaxAge
	case "s-maxage":
		return &d.SMaxAge
	case "stale-while-revalidate":
		return &d.StaleWhileRevalidate
	case "stale-if-error":
		return &d.StaleIfError
	case "min-fresh":
		return &d.MinFresh
	case "max-stale":
		return &d.MaxStale
	}
	return nil
}

func (d *Directives) set(name, arg string, hasArg bool) {
	if delta := d.delta(name); delta != nil {
		if !delta.Present {
			value := parseSeconds(arg)
			if name == "max-stale" && !hasArg {
				value = maxDelta * time.Second
			}
			*delta = Delta{true, value}
		}
		return
	}
	switch name {
	case "no-cache":
		d.NoCache = !d.withhold(arg) || d.NoCache
	case "private":
		d.Private = !d.withhold(arg) || d.Private
	case "no-store":
		d.NoStore = true
	case "public":
		d.Public = true
	case "no-transform":
		d.NoTransform = true
	case "must-revalidate":
		d.MustRevalidate = true
	case "proxy-revalidate":
		d.ProxyRevalidate = true
	case "must-understand":
		d.MustUnderstand = true
	case "only-if-cached":
		d.OnlyIfCached = true
	}
}

// restrict applies a directive whose syntax cannot be trusted, in its strictest form. It ignores one
// that would permit something.
func (d *Directives) restrict(name string) {
	switch name {
	case "max-age", "s-maxage", "no-store", "no-cache", "private", "proxy-revalidate", "no-transform":
		d.set(name, "", true)
	case "must-revalidate": // without its leave to share an authorised response
		d.ProxyRevalidate = true
	}
}

// withhold notes the field names in a directive's argument. When it returns false the argument
// is missing or unusable, and the directive applies to the whole response.
func (d *Directives) withhold(arg string) bool {
	before := len(d.Withheld)
	for name := range Members([]string{arg}) {
		if !IsToken(name) || len(d.Withheld) == MaxVaryNames {
			return false
		}
		d.Withheld = append(d.Withheld, http.CanonicalHeaderKey(name))
	}
	return len(d.Withheld) > before
}

// argument returns the text of a token or a quoted string, and false for anything else.
func argument(s string) (string, bool) {
	if !strings.HasPrefix(s, `"`) {
		return s, IsToken(s)
	}
	var text strings.Builder
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] == '"':
			return text.String(), i == len(s)-1
		case s[i] == '\\' && i+1 < len(s):
			i++
		}
		text.WriteByte(s[i])
	}
	return "", false
}

// parseSeconds reads delta-seconds: digits only, with large values capped (RFC 9111, 1.2.2).
// Anything else is zero.
func parseSeconds(s string) time.Duration {
	var n int64
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return 0
		}
		n = min(n*10+int64(s[i]-'0'), maxDelta)
	}
	return time.Duration(n) * time.Second
}

// ParseAge reads an Age field: its first member counts, and a malformed one is ignored
// (RFC 9111, 5.1).
func ParseAge(lines []string) time.Duration {
	for member := range Members(lines) {
		return parseSeconds(member)
	}
	return 0
}

// RequestDirectives reads what a client asks of caches. Pragma counts only when there is no
// Cache-Control field.
func RequestDirectives(h http.Header) Directives {
	if lines := h["Cache-Control"]; len(lines) > 0 {
		return ParseDirectives(lines)
	}
	return Directives{NoCache: HasMember(h["Pragma"], "no-cache")}
}
