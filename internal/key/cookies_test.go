package key

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCookieFilterKeepsWhatItDoesNotUnderstand(t *testing.T) {
	var ignore, only CookieFilter
	ignore.Ignore([]string{"_ga", "_ga_*"})
	only.Only([]string{"s"})
	for header, want := range map[string][2]string{
		"_ga=1; _ga_X=2":      {"", ""},
		"_ga=1;s=2\n_gat=3":   {"s=2; _gat=3", "s=2"},
		"_GA=1; S=2":          {"_GA=1; S=2", ""},
		"s=é \"x\"; _ga=1":    {"s=é \"x\"", "s=é \"x\""},
		"s=\"a;b=1\"; _ga=1":  {"s=\"a;b=1\"; _ga=1", "s=\"a;b=1\"; _ga=1"},
		"_ga=1, s=2":          {"_ga=1, s=2", "_ga=1, s=2"},
		"nameless; _ga=1; ; ": {"nameless", "nameless"},
	} {
		lines := strings.Split(header, "\n")
		for i, f := range []*CookieFilter{&ignore, &only} {
			assert.Equal(t, want[i], string(f.appendKept(nil, lines)), header)
			assert.Equal(t, want[i] != "", f.keepsAny(lines), header)
		}
	}
}
