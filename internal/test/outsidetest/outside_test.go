package outsidetest

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/routecache/routecache"

// goTool runs the go command in dir, and lets it complete go.mod.
func goTool(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), "GOWORK=off", "GOFLAGS=-mod=mod -buildvcs=false"), &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "go %s: %s", strings.Join(args, " "), &stderr)
	return string(out)
}

// copyOut makes a module of one example, with the checkout as its dependency.
func copyOut(t *testing.T, example string) (dir string) {
	checkout, err := filepath.Abs("../../..")
	require.NoError(t, err)
	dir = t.TempDir()
	for _, name := range []string{"examples/" + example + "/main.go", "go.sum"} {
		text, err := os.ReadFile(filepath.Join(checkout, name))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(dir, filepath.Base(name)), text, 0o600))
	}
	goTool(t, dir, "mod", "init", "example.test/app")
	goTool(t, dir, "mod", "edit", "-require="+module+"@v0.0.0", "-replace="+module+"="+checkout)
	return dir
}

func TestApplicationLinksOnlyItsOwnFramework(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	optional := []string{"redis", "prometheus", module + "/core/metrics", "inspector", "eventstream", "storetest", "testify", "go-chi"}
	for example, others := range map[string][]string{
		"gin":     {"labstack", "echomw", "nethttpmw"},
		"echo":    {"gin-gonic", "ginmw", "nethttpmw"},
		"nethttp": {"gin-gonic", "ginmw", "labstack", "echomw"},
	} {
		t.Run(example, func(t *testing.T) {
			linked := goTool(t, copyOut(t, example), "list", "-deps", ".")
			require.Contains(t, linked, module+"/"+example+"mw\n")
			for pkg := range strings.FieldsSeq(linked) {
				for _, unwanted := range slices.Concat(others, optional) {
					assert.NotContains(t, pkg, unwanted)
				}
			}
		})
	}
}

func TestGinExampleRunsOutsideTheCheckout(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a program")
	}
	dir := copyOut(t, "gin")
	program := filepath.Join(dir, "app.exe")
	goTool(t, dir, "build", "-o", program, ".")

	cmd := exec.CommandContext(t.Context(), program, "-addr", "127.0.0.1:0")
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test's context has killed it
	greeting, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	site := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(greeting)
	require.NotEmpty(t, site, greeting)

	send := func(method, target, form string) (cacheStatus, body string) {
		r, err := http.NewRequestWithContext(t.Context(), method, site+target, strings.NewReader(form))
		require.NoError(t, err)
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		response, err := http.DefaultClient.Do(r)
		require.NoError(t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.Header.Get("Cache-Status"), string(text)
	}
	status, _ := send(http.MethodGet, "/teams?a=1&b=2", "")
	assert.Equal(t, "routecache; fwd=uri-miss; stored", status)
	status, _ = send(http.MethodGet, "/teams?b=2&a=1", "")
	assert.Equal(t, "routecache; hit", status)
	send(http.MethodPatch, "/users/1", "team=blue")
	status, teams := send(http.MethodGet, "/teams?a=1&b=2", "")
	assert.Equal(t, "routecache; fwd=uri-miss; stored", status)
	assert.JSONEq(t, `{"blue":["Ada","Cy"],"red":["Ben"]}`, teams)
}
