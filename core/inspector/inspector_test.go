package inspector

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// app has cached users and teams, and an inspector at /cache.
type app struct {
	t     *testing.T
	cache *nethttpmw.Cache
	mux   *http.ServeMux
	root  http.Handler
}

// inApp runs a test in a bubble, which also fails it if a goroutine outlives the cache.
func inApp(t *testing.T, test func(*testing.T, app)) {
	synctest.Test(t, func(t *testing.T) {
		a := app{t: t, mux: http.NewServeMux(), cache: nethttpmw.New(core.Config{
			Logger: slog.New(slog.DiscardHandler),
			Resources: map[string]core.Resource{
				"users": {Paths: []string{"/users"}, Related: []string{"teams"}, MaxEntries: 500},
				"teams": {Paths: []string{"/teams"}},
			},
		})}
		defer a.cache.Close()
		h, err := New(a.cache.Cache, Config{Authorize: func(r *http.Request) bool { return r.Header.Get("X-Role") != "guest" }})
		require.NoError(t, err)
		a.mux.Handle("/cache", h)
		a.route("/users/{id}", noContent, core.Tags("user:{id}"))
		a.route("/teams", noContent, core.TTL(core.Forever))
		a.root = a.cache.Handler(a.mux)
		test(t, a)
	})
}

func noContent(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) }

func (a app) route(path string, h http.HandlerFunc, options ...core.Option) {
	a.mux.Handle("GET "+path, a.cache.Route(options...)(h))
}

// do sends a request with a form. Each header is a line such as "Accept: text/html".
func (a app) do(method, target, form string, headers ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, strings.NewReader(form))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Set(name, value)
	}
	a.root.ServeHTTP(w, r)
	return w
}

func (a app) get(target string, headers ...string) *httptest.ResponseRecorder {
	return a.do(http.MethodGet, target, "", headers...)
}

func (a app) post(action, form string, headers ...string) int {
	return a.do(http.MethodPost, "/cache?inspect="+action, form, headers...).Code
}

func (a app) overview() (o overview) {
	synctest.Wait()
	require.NoError(a.t, json.Unmarshal(a.get("/cache?inspect=overview").Body.Bytes(), &o))
	return o
}

func (a app) entries(query string) (p entryPage) {
	require.NoError(a.t, json.Unmarshal(a.get("/cache?inspect=entries&"+query).Body.Bytes(), &p))
	return p
}

func TestBadConfig(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		_, err := New(a.cache.Cache, Config{})
		assert.ErrorContains(t, err, "Config.Authorize")
		good := Config{Authorize: func(*http.Request) bool { return true }}
		_, err = New(nil, good)
		assert.ErrorContains(t, err, "the cache is nil")
		require.NoError(t, a.cache.Close())
		_, err = New(a.cache.Cache, good)
		assert.ErrorIs(t, err, core.ErrClosed)
	})
}

func TestEveryRequestIsAuthorised(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.get("/teams")
		for _, part := range []string{"", "overview", "entries", "invalidate", "clear", "cancel", "other"} {
			for _, method := range []string{http.MethodGet, http.MethodPost} {
				w := a.do(method, "/cache?inspect="+part, "name=teams&id=1", "X-Role: guest")
				assert.Equal(t, http.StatusForbidden, w.Code)
				assert.Equal(t, "not authorised\n", w.Body.String())
				assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
			}
		}
		assert.Equal(t, 1, a.entries("").Total)
	})
}

func TestChangesNeedASameOriginPost(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		a.get("/teams")
		for _, action := range []string{"invalidate", "clear", "cancel"} {
			for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodDelete} {
				w := a.do(method, "/cache?name=teams&id=1&inspect="+action, "name=teams&id=1")
				assert.Equal(t, http.StatusMethodNotAllowed, w.Code)
				assert.Equal(t, "POST", w.Header().Get("Allow"))
			}
			for _, from := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://other.test", "Origin: null"} {
				assert.Equal(t, http.StatusForbidden, a.post(action, "name=teams&id=1", from), from)
			}
		}
		assert.Equal(t, 1, a.entries("").Total)
		assert.Equal(t, http.StatusNoContent, a.post("clear", "", "Sec-Fetch-Site: same-origin"))
		assert.Zero(t, a.entries("").Total)
	})
}

func TestBadRequests(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		assert.Equal(t, http.StatusNotFound, a.get("/cache?inspect=other").Code)
		assert.Equal(t, http.StatusBadRequest, a.get("/cache?inspect=entries&page=x").Code)
		assert.Equal(t, http.StatusMethodNotAllowed, a.post("overview", ""))
		assert.Equal(t, http.StatusBadRequest, a.post("invalidate", ""))
		assert.Equal(t, http.StatusBadRequest, a.post("cancel", "id=-1"))

		require.NoError(t, a.cache.Close())
		closed := a.get("/cache?inspect=entries")
		assert.Equal(t, http.StatusServiceUnavailable, closed.Code)
		assert.Equal(t, "the cache is closed\n", closed.Body.String())
	})
}

func TestPageStandsAlone(t *testing.T) {
	inApp(t, func(t *testing.T, a app) {
		w := a.get("/cache")
		html, policy := w.Body.String(), w.Header().Get("Content-Security-Policy")
		for _, tag := range []string{"style", "script"} {
			sources := regexp.MustCompile(`(?s)<`+tag+`[^>]*>(.*?)</`+tag).FindAllStringSubmatch(html, -1)
			require.Len(t, sources, 1)
			assert.Contains(t, policy, tag+"-src "+digest(sources[0][1])+";")
		}
		assert.Contains(t, policy, "default-src 'none'")
		assert.Contains(t, policy, "frame-ancestors 'none'")
		assert.Contains(t, policy, "require-trusted-types-for 'script'")
		assert.NotContains(t, policy, "unsafe")
		assert.Equal(t, []string{`href="data:,"`}, regexp.MustCompile(`(src|href)="[^"]*"|url\(|@import`).FindAllString(html, -1))
		assert.NotRegexp(t, `innerHTML|outerHTML|insertAdjacentHTML|document\.write`, html)

		for _, used := range regexp.MustCompile(`\b(?:byID|on|fillTable)\("([^"]+)"`).FindAllStringSubmatch(html, -1) {
			assert.Contains(t, markup, `id="`+used[1]+`"`)
		}
	})
}
