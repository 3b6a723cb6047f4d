package imports

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/routecache/routecache/"

// layers has every package, from the top down, with one layer on each line. A package may import
// only from the lines below its own. A final * stands for all that is in a directory.
var layers = []string{
	"examples/* internal/test/*",
	"ginmw echomw echo5mw nethttpmw",
	"core/cachetest core/eventstream core/inspector core/metrics core/otelcache core/redisstore core/store/storetest",
	"core",
	"internal/chain",
	"internal/read internal/write",
	"internal/entries internal/verify",
	"internal/lookup internal/replay internal/telemetry",
	"internal/arrival internal/nesting",
	"internal/downstream internal/validity",
	"internal/policy",
	"internal/memory internal/remote internal/selector",
	"core/store internal/tag",
	"internal/capture internal/compress internal/flight internal/pattern",
	"internal/response",
	"internal/key internal/seam",
	"internal/codec internal/echocommon internal/habit internal/httprule",
}

// everywhere are the libraries that every program links.
var everywhere = []string{
	"github.com/andybalholm/brotli",
	"github.com/dunglas/httpsfv",
	"github.com/klauspost/compress/*",
	"github.com/puzpuzpuz/xsync/v4",
	"github.com/zeebo/xxh3",
	"golang.org/x/sync/*",
}

// optional are the packages that a program links only by importing them, and the libraries that
// come with each.
var optional = map[string][]string{
	"ginmw":            {"github.com/gin-gonic/gin"},
	"echomw":           {"github.com/labstack/echo/v4"},
	"echo5mw":          {"github.com/labstack/echo/v5"},
	"nethttpmw":        nil,
	"core/cachetest":   nil,
	"core/eventstream": nil,
	"core/inspector":   nil,
	"core/metrics":     {"github.com/prometheus/client_golang/prometheus"},
	"core/otelcache": {
		"go.opentelemetry.io/otel", "go.opentelemetry.io/otel/attribute", "go.opentelemetry.io/otel/codes",
		"go.opentelemetry.io/otel/metric", "go.opentelemetry.io/otel/propagation", "go.opentelemetry.io/otel/trace",
	},
	"core/redisstore":      {"github.com/redis/go-redis/v9"},
	"core/store/storetest": nil,
}

func TestImportsPointDown(t *testing.T) {
	packages := readImports(t)
	for name, imports := range packages {
		if !assert.NotEqual(t, -1, layerOf(name), "%s is in no layer", name) || layerOf(name) == 0 {
			continue // examples and tests may import anything
		}
		for _, imported := range imports {
			if own, ok := strings.CutPrefix(imported, module); ok && layerOf(own) != -1 {
				assert.Greater(t, layerOf(own), layerOf(name), "%s imports %s, which is not below it", name, own)
			}
		}
	}
	for name := range strings.FieldsSeq(strings.Join(layers, " ")) {
		_, exists := packages[name]
		assert.True(t, exists || strings.HasSuffix(name, "*"), "the layers list %s, which does not exist", name)
	}
}

func TestOptionalPartsAreLinkedOnlyWhenImported(t *testing.T) {
	for name, imports := range readImports(t) {
		if layerOf(name) == 0 {
			continue // examples and tests
		}
		_, isOptional := optional[name]
		if aboveCore := layerOf(name) < layerOf("core"); aboveCore && !strings.HasPrefix(name, "internal/") {
			assert.True(t, isOptional, "%s is missing from the optional packages", name)
		}
		for _, imported := range imports {
			if own, ok := strings.CutPrefix(imported, module); ok {
				_, forced := optional[own]
				assert.False(t, forced, "%s imports %s, which is optional", name, own)
			} else if host, _, _ := strings.Cut(imported, "/"); strings.Contains(host, ".") {
				assert.True(t, matches(slices.Concat(everywhere, optional[name]), imported), "%s imports %s", name, imported)
			}
		}
	}
}

// layerOf returns the index of a package's layer, or -1.
func layerOf(name string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return matches(strings.Fields(layer), name) })
}

func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		prefix, wild := strings.CutSuffix(pattern, "*")
		return name == pattern || wild && strings.HasPrefix(name, prefix)
	})
}

// readImports returns what each package of the module imports outside its tests, on any platform.
// It reads the files itself, since go test would reuse a result that rested on the output of go list.
func readImports(t *testing.T) map[string][]string {
	root, packages := os.DirFS("../../.."), map[string][]string{}
	require.NoError(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case entry.IsDir():
			_, err := fs.Stat(root, name+"/go.mod")
			if otherModule := err == nil; otherModule || entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".") {
				return fs.SkipDir
			}
		case strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go"):
			source, err := fs.ReadFile(root, name)
			require.NoError(t, err)
			file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
			require.NoError(t, err)
			imports := packages[path.Dir(name)]
			for _, spec := range file.Imports {
				if imported := strings.Trim(spec.Path.Value, `"`); !slices.Contains(imports, imported) {
					imports = append(imports, imported)
				}
			}
			packages[path.Dir(name)] = imports
		}
		return nil
	}))
	require.Contains(t, packages, "core")
	return packages
}
