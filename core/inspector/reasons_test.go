package inspector

import (
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// coreReasons reads the names from their source.
func coreReasons(t *testing.T) (names []string) {
	file, err := parser.ParseFile(token.NewFileSet(), "../../internal/policy/reason.go", nil, 0)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		if pair, ok := node.(*ast.KeyValueExpr); ok {
			if name, ok := pair.Value.(*ast.BasicLit); ok && name.Kind == token.STRING {
				names = append(names, strings.Trim(name.Value, `"`))
			}
		}
	}
	require.Contains(t, names, "set-cookie")
	return names
}

func TestEveryReasonIsExplained(t *testing.T) {
	assert.ElementsMatch(t, coreReasons(t), slices.Collect(maps.Keys(explanations)))
}

func TestEveryReasonIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/observing.md")
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(manual), "\n## Why a response was not stored")
	section, _, _ = strings.Cut(section, "\n## ")
	var listed []string
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z-]+)` \\| \\S").FindAllStringSubmatch(section, -1) {
		listed = append(listed, row[1])
	}
	assert.ElementsMatch(t, coreReasons(t), listed)
}
