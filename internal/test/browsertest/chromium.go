// Package browsertest finds the browser that tests run.
package browsertest

import (
	"os"
	"os/exec"
	"testing"

	"github.com/routecache/routecache/internal/test/redistest"
)

// Chromium returns the path of Chromium and the flags, without their dashes, with which it runs
// headless and calls no service of its own. If there is no Chromium it skips the test, or fails it
// if [redistest.RequireEnv] is set.
func Chromium(t testing.TB) (path string, flags []string) {
	t.Helper()
	flags = []string{
		"headless", "disable-gpu", "disable-quic", "no-first-run",
		"disable-background-networking", "disable-component-update", "disable-sync",
	}
	if os.Geteuid() == 0 {
		flags = append(flags, "no-sandbox")
	}
	for _, name := range []string{"chromium", "chromium-browser"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, flags
		}
	}
	if os.Getenv(redistest.RequireEnv) != "" {
		t.Fatalf("chromium is not installed, and %s is set", redistest.RequireEnv)
	}
	t.Skip("chromium is not installed")
	return "", nil
}
