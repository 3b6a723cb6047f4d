package core_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// manualSection returns the text under a second-level heading of a page in docs.
func manualSection(t *testing.T, page, heading string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", page))
	require.NoError(t, err)
	_, section, found := strings.Cut(string(text), "\n## "+heading+"\n")
	require.True(t, found, "%s has no section %q", page, heading)
	section, _, _ = strings.Cut(section, "\n## ")
	return section
}

// manualRow matches a table row that has a name, a default and a meaning.
var manualRow = regexp.MustCompile("(?m)^\\| `(\\w+)[^`]*` \\| [^|]+ \\| [^|]+ \\|$")

func optionsPageRows(t *testing.T, heading string) (names []string) {
	t.Helper()
	for _, row := range manualRow.FindAllStringSubmatch(manualSection(t, "options.md", heading), -1) {
		names = append(names, row[1])
	}
	return names
}

func TestOptionsPageListsEveryField(t *testing.T) {
	for _, settings := range []reflect.Type{reflect.TypeFor[core.Config](), reflect.TypeFor[core.Resource]()} {
		var fields []string
		for field := range settings.Fields() {
			fields = append(fields, field.Name)
		}
		assert.ElementsMatch(t, fields, optionsPageRows(t, settings.Name()))
	}
}

func TestOptionsPageListsEveryOption(t *testing.T) {
	paths, err := filepath.Glob("*.go")
	require.NoError(t, err)
	var options []string
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		for _, decl := range file.Decls {
			if f, ok := decl.(*ast.FuncDecl); ok && f.Name.IsExported() && f.Type.Results.NumFields() == 1 {
				if result, ok := f.Type.Results.List[0].Type.(*ast.Ident); ok && result.Name == "Option" {
					options = append(options, f.Name.Name)
				}
			}
		}
	}
	require.Contains(t, options, "TTL")
	assert.ElementsMatch(t, options, optionsPageRows(t, "Route options"))
}

func TestEachCredentialOnThePrivacyPageKeepsCallersApart(t *testing.T) {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /", counting(), core.OnlyQuery())
	section := manualSection(t, "privacy.md", "What counts as a credential")
	rows := regexp.MustCompile("(?m)^\\| (.+) \\| `(.+)` \\|$").FindAllStringSubmatch(section, -1)
	require.NotEmpty(t, rows)

	for _, row := range rows {
		for name := range strings.SplitSeq(row[2], "`, `") {
			get := func(value string) string {
				if row[1] == "Query parameters" {
					return s.send(http.MethodGet, "/?"+name+"="+value, "").Body.String()
				}
				return s.send(http.MethodGet, "/", "", name, value).Body.String()
			}
			first := get("ann")
			assert.NotEqual(t, first, get("bob"), name)
			assert.Equal(t, first, get("ann"), name)
		}
	}
}
