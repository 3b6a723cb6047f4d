package policy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
)

// Late is what counts of a header as it leaves.
type Late struct {
	Vary    []string
	Cookies []string // the Set-Cookie lines that were added since the handler began
	Nonces  []string

	control string // the lines of Control, with newlines between them
}

// LateOf reads a header that is leaving.
func LateOf(h http.Header, head *Head) (l Late) {
	for _, line := range h["Set-Cookie"] {
		if !slices.Contains(head.Outer.Get("Set-Cookie"), line) {
			l.Cookies = append(l.Cookies, line)
		}
	}
	l.Nonces = httprule.AppendNonces(httprule.AppendNonces(nil, h["Content-Security-Policy"]), h["Content-Security-Policy-Report-Only"])
	l.Reread(h, head)
	return l
}

// Reread reads Vary and Cache-Control again, which are all of it that the cache itself edits.
func (l *Late) Reread(h http.Header, head *Head) {
	l.Vary, l.control = h["Vary"], ""
	for _, line := range h["Cache-Control"] {
		if !slices.Contains(head.Outer.Get("Cache-Control"), line) && !slices.Contains(head.Fields.Get("Cache-Control"), line) {
			l.addControl(line)
		}
	}
}

// Control returns the Cache-Control lines that neither the handler nor earlier middleware set.
func (l *Late) Control() []string {
	if l.control == "" {
		return nil
	}
	return strings.Split(l.control, "\n")
}

func (l *Late) addControl(line string) {
	if l.control != "" {
		line = l.control + "\n" + line
	}
	l.control = line
}

// Equal reports whether two readings of a header agree.
func (l *Late) Equal(other *Late) bool {
	return l.control == other.control && slices.Equal(l.Vary, other.Vary) && slices.Equal(l.Cookies, other.Cookies) && slices.Equal(l.Nonces, other.Nonces)
}

// Add adds what writers further out did to a header, given how it read before and after them.
func (l *Late) Add(before, after Late) {
	added := func(old, lines []string) []string {
		return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(old, line) })
	}
	l.Vary = slices.Concat(l.Vary, added(before.Vary, after.Vary))
	for _, line := range added(before.Control(), after.Control()) {
		l.addControl(line)
	}
	l.Cookies, l.Nonces = after.Cookies, after.Nonces
}
