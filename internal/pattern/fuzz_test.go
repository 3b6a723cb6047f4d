package pattern

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// matchesBySegments is the definition that the tree in Paths must agree with.
func matchesBySegments(pattern, path string) bool {
	slash := func(r rune) bool { return r == '/' }
	want, got := strings.FieldsFunc(pattern, slash), strings.FieldsFunc(path, slash)
	return len(want) <= len(got) && slices.EqualFunc(want, got[:len(want)], func(w, g string) bool {
		return w == g || strings.ContainsAny(w[:1], ":{*")
	})
}

func FuzzPaths(f *testing.F) {
	f.Add("/users/:id", "/users/{id}/posts/", "/users/1/posts")
	f.Add("/", "/*/b", "a//b/../b/")
	f.Add("/user", "/users/{", "/users")
	f.Add("//", "/a//", "/a")
	f.Fuzz(func(t *testing.T, first, second, path string) {
		path = Clean(path)
		require.Equal(t, path, Clean(path))
		require.True(t, path == "/" || path[0] == '/' && !strings.Contains(path+"/", "//") && !strings.Contains(path+"/", "/../"), path)

		var paths Paths
		var want []string
		for name, pattern := range map[string]string{"first": first, "second": second} {
			if paths.Add(pattern, name) == nil && matchesBySegments(pattern, path) {
				want = append(want, name)
			}
		}
		got := paths.Match(nil, path)
		require.ElementsMatch(t, want, got)
		require.Equal(t, got, paths.Match(slices.Clone(got), path), "no name comes twice")
	})
}

func FuzzTemplate(f *testing.F) {
	for _, text := range []string{"users", "user:{id}", "{a}{b}/c", "{", "a}", "{}", "{a{b}}", "{a b}", ""} {
		f.Add(text, "{id}")
	}
	parameter := regexp.MustCompile(`\{[^{}/: \t]+\}`)
	f.Fuzz(func(t *testing.T, text, value string) {
		template, err := ParseTemplate(text)
		require.Equal(t, text != "" && !strings.ContainsAny(parameter.ReplaceAllString(text, ""), "{}"), err == nil)
		if err != nil {
			return
		}
		require.Equal(t, text, template.String())
		tag, ok := template.Fill(func(name string) (string, bool) { return name + value, true })
		require.True(t, ok)
		require.Equal(t, parameter.ReplaceAllStringFunc(text, func(p string) string { return p[1:len(p)-1] + value }), tag)
		_, ok = template.Fill(func(string) (string, bool) { return "", false })
		require.Equal(t, !parameter.MatchString(text), ok)
	})
}
