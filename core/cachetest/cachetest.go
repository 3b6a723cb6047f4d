// Package cachetest makes an application's own HTTP tests check its cache.
//
// Add one line where a test builds the application, before its first request:
//
//	cachetest.Check(t, cache)
//
// It works with any adapter, and with a test server as with a recorder.
package cachetest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/verify"
)

// Cache is a *core.Cache, or the Cache of an adapter.
type Cache interface {
	Findings() []core.Finding
	Done() <-chan struct{}
}

// Check makes the test fail, with the advice, if the cache comes to hold a wrong response.
//
// Until the test ends, each hit is compared with the handler's own answer. After each write, all that
// is still cached is compared too, so the test need not read the route that the write should have
// dropped. A request ends only when its checks have, and a difference takes over a second to confirm.
// Findings of the kinds [core.Unshared] and [core.Volatile] are only logged.
//
// The checks run handlers again. Code that counts their runs can leave those out by IsRefresh.
func Check(t testing.TB, cache Cache) {
	t.Helper()
	checker := verify.Of(cache)
	if checker == nil {
		t.Fatalf("cachetest: Check needs a *core.Cache or an adapter's Cache, and got %#v", cache)
		return
	}
	type key struct {
		kind  core.FindingKind
		route string
	}
	earlier := map[key]int64{} // tests may share a cache
	for _, f := range cache.Findings() {
		earlier[key{f.Kind, f.Route}] = f.Count
	}
	end := checker.BeginTest()
	t.Cleanup(func() {
		t.Helper()
		if unchecked := end(); unchecked {
			t.Error("cachetest: nothing was checked, since no copy of a request reached its route; the cache's log says why")
		}
		for _, f := range cache.Findings() {
			switch {
			case f.Count == earlier[key{f.Kind, f.Route}]:
			case f.Kind == core.Outdated || f.Kind == core.WrongCaller:
				t.Error(describe(f))
			default:
				t.Log(describe(f))
			}
		}
	})
}

func describe(f core.Finding) string {
	text := fmt.Sprintf("cachetest: %s: %s", f.Kind, f.Route)
	if len(f.Fields) > 0 {
		text += ", in " + strings.Join(f.Fields, ", ")
	}
	return text + "\n" + f.Advice
}

// Hit makes the test fail unless the response with this header came from the cache.
func Hit(t testing.TB, header http.Header) {
	t.Helper()
	if status := cacheStatus(header); !strings.HasPrefix(status, "hit") {
		t.Errorf("cachetest: want a hit, got %s", explain(status))
	}
}

// Miss makes the test fail unless the response with this header came from the handler of a cached
// route.
func Miss(t testing.TB, header http.Header) {
	t.Helper()
	if status := cacheStatus(header); !strings.HasPrefix(status, "fwd=") {
		t.Errorf("cachetest: want a miss, got %s", explain(status))
	}
}

// cacheStatus returns the parameters of the cache's own member of Cache-Status, which is the last.
func cacheStatus(header http.Header) (status string) {
	for member := range strings.SplitSeq(strings.Join(header.Values("Cache-Status"), ","), ",") {
		if parameters, ours := strings.CutPrefix(strings.TrimSpace(member), "routecache; "); ours {
			status = parameters
		}
	}
	return status
}

func explain(status string) string {
	if status == "" {
		return "no Cache-Status: the request did not reach a cached route"
	}
	return fmt.Sprintf("%q", status)
}
