package doctest

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/routecache/routecache"

// importable are the packages that a snippet may use without saying so.
var importable = strings.Fields(`context crypto/subtle errors fmt io log log/slog net/http net/http/httptest net/http/httputil net/url os
	runtime/debug strconv strings testing time github.com/gin-gonic/gin github.com/labstack/echo/v4 github.com/go-chi/chi/v5
	github.com/redis/go-redis/v9 github.com/prometheus/client_golang/prometheus
	github.com/prometheus/client_golang/prometheus/promhttp
	~/core ~/ginmw ~/echomw ~/nethttpmw ~/core/redisstore ~/core/store ~/core/store/storetest
	~/core/cachetest ~/core/metrics ~/core/otelcache ~/core/inspector ~/core/eventstream`)

// setting is what a snippet of statements finds declared.
const setting = `
var (
	cache  *ginmw.Cache
	router *gin.Engine
	e      *echo.Echo
	mux    *http.ServeMux
	ctx    context.Context
	c      *gin.Context
	client redis.UniversalClient

	handler, auth, getUser, listTeams, updateUser gin.HandlerFunc
)
`

var (
	goBlock   = regexp.MustCompile("(?ms)^ *```go\n(.*?)^ *```$")
	anyBlock  = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	link      = regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^\w -]`)
	version   = regexp.MustCompile(`/v\d+$`)
)

// pages returns the text of each page by its absolute path.
func pages(t *testing.T) (root string, texts map[string]string) {
	root, err := filepath.Abs("../../..")
	require.NoError(t, err)
	texts = map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "examples/*/README.md"} {
		names, _ := filepath.Glob(filepath.Join(root, pattern))
		require.NotEmpty(t, names, pattern)
		for _, name := range names {
			text, err := os.ReadFile(name)
			require.NoError(t, err)
			texts[name] = strings.ReplaceAll(string(text), "\r\n", "\n")
		}
	}
	return root, texts
}

// program makes a file of declarations or statements.
func program(t *testing.T, snippet, position string) string {
	const clause = "package snippet\n"
	body := "//line " + position + "\n" + snippet
	file, err := parser.ParseFile(token.NewFileSet(), "", clause+body, 0)
	if err != nil {
		body = "func _() error {\n" + body
		file, err = parser.ParseFile(token.NewFileSet(), "", clause+body+"}", 0)
		require.NoError(t, err)
		body += useAll(file.Decls[0].(*ast.FuncDecl).Body) + "return nil\n}"
	}

	used := map[string]bool{}
	for _, name := range file.Unresolved {
		used[name.Name] = true
	}
	var imports strings.Builder
	for _, pkg := range importable {
		if used[strings.TrimPrefix(path.Base(version.ReplaceAllString(pkg, "")), "go-")] {
			fmt.Fprintf(&imports, "import %q\n", strings.Replace(pkg, "~", module, 1))
		}
	}
	return clause + imports.String() + body
}

// useAll uses the variables that a snippet leaves for its reader to use.
func useAll(block *ast.BlockStmt) (uses string) {
	for _, statement := range block.List {
		if assign, ok := statement.(*ast.AssignStmt); ok && assign.Tok == token.DEFINE {
			for _, left := range assign.Lhs {
				if name := left.(*ast.Ident).Name; name != "_" {
					uses += "_ = " + name + "\n"
				}
			}
		}
	}
	return uses
}

func TestSnippetsCompile(t *testing.T) {
	root, texts := pages(t)
	dir, count := t.TempDir(), 0
	write := func(name, text string) {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	for name, text := range texts {
		for _, at := range goBlock.FindAllStringSubmatchIndex(text, -1) {
			count++
			position := fmt.Sprintf("%s:%d", name, strings.Count(text[:at[2]], "\n")+1)
			if snippet := text[at[2]:at[3]]; strings.Contains("\n"+snippet, "\npackage ") {
				write(fmt.Sprintf("whole%d/snippet.go", count), snippet)
			} else {
				write(fmt.Sprintf("snippet%d.go", count), program(t, snippet, position))
			}
		}
	}
	require.Positive(t, count)
	write("setting.go", program(t, setting, "setting:1"))

	// The snippets' module asks for the same versions as this one, so it needs no download.
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(filepath.Join(root, name))
		require.NoError(t, err)
		write(name, string(text))
	}
	for _, args := range [][]string{
		{"mod", "edit", "-module=example.test/snippets", "-require=" + module + "@v0.0.0", "-replace=" + module + "=" + root},
		{"build", "-buildvcs=false", "-o", os.DevNull, "./..."},
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	_, texts := pages(t)
	for name, text := range texts {
		for _, match := range link.FindAllStringSubmatch(anyBlock.ReplaceAllString(text, ""), -1) {
			target, anchor := name, match[2]
			if strings.Contains(match[1], "://") {
				continue
			} else if match[1] != "" {
				target = filepath.Join(filepath.Dir(name), match[1])
			}
			_, err := os.Stat(target)
			assert.NoError(t, err, name)
			if anchor == "" {
				continue
			}
			var anchors []string
			for _, h := range heading.FindAllStringSubmatch(texts[target], -1) {
				anchors = append(anchors, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
			}
			assert.Contains(t, anchors, anchor, name)
		}
	}
}
