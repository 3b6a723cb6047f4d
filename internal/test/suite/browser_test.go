package suite

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/browsertest"
)

// signInPage reads each route as one user after another, and prints what it got. Its requests are
// synchronous, so the page has loaded only when the last has been answered.
const signInPage = `<!doctype html><pre id="out"></pre><script>
function send(method, url, token) {
	const request = new XMLHttpRequest();
	request.open(method, url, false);
	if (token) request.setRequestHeader("Authorization", token);
	request.send();
	return request.responseText;
}
const byCookie = (url) => (user) => { send("POST", "/session?user=" + user); return send("GET", url); };
const byToken = (url) => (user) => send("GET", url, user);
const print = (name, got) => out.append(name + ": " + got.join(" ") + "\n");

for (const route of ["default", "PerUser"]) {
	print(route + " cookies", ["ann", "", "bob"].map(byCookie("/" + route + "/1")));
	print(route + " signing in", ["", "ann"].map(byCookie("/" + route + "/2")));
	send("POST", "/session?user=");
	print(route + " tokens", ["ann", "", "bob"].map(byToken("/" + route + "/3")));
}
print("requests for one page", [send("GET", "/requests"), send("GET", "/requests")]);
</script>`

// printedInChromium opens a URL with a new profile, and returns the lines of the page's pre element.
func printedInChromium(t *testing.T, url string) []string {
	t.Helper()
	path, flags := browsertest.Chromium(t)
	args := []string{"--dump-dom", "--user-data-dir=" + t.TempDir(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", url}
	for _, flag := range flags {
		args = append(args, "--"+flag)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	page, err := exec.CommandContext(ctx, path, args...).Output()
	require.NoError(t, err)
	printed := regexp.MustCompile(`(?s)<pre[^>]*>(.*?)\n</pre>`).FindSubmatch(page)
	require.NotNil(t, printed, "%s", page)
	return strings.Split(string(printed[1]), "\n")
}

func TestChromiumShowsEachUserTheirOwnPage(t *testing.T) {
	if testing.Short() {
		t.Skip("starts a browser")
	}
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			c.set("user", c.cookie("user")+c.r.Header.Get("Authorization"))
			next()
		}))
		for route, options := range personalRoutes {
			a.get("/"+route+"/{n}", showUser, options...)
		}
		var requests counter
		a.get("/requests", requests.handle, core.RefreshIf(func(core.Call) bool { return true }))
		a.handle(http.MethodGet, "/page", func(c *call) { c.typed("text/html", signInPage) })
		a.handle(http.MethodPost, "/session", func(c *call) {
			cookie := &http.Cookie{Name: "user", Value: c.r.FormValue("user"), Path: "/"}
			if cookie.Value == "" {
				cookie.MaxAge = -1
			}
			http.SetCookie(c.w, cookie)
			c.w.WriteHeader(http.StatusNoContent)
		})
		site := httptest.NewServer(a.handler())
		defer site.Close()

		assert.Equal(t, []string{
			"default cookies: ann nobody bob", "default signing in: nobody ann", "default tokens: ann nobody bob",
			"PerUser cookies: ann nobody bob", "PerUser signing in: nobody ann", "PerUser tokens: ann nobody bob",
			"requests for one page: 1 1", // so the browser's cache is at work
		}, printedInChromium(t, site.URL+"/page"))
	}, memoryOnly)
}

// rangesPage reads each route whole and in ranges, and prints the reads that did not get the right bytes.
// Like any server, the cache may answer a range with the whole body.
const rangesPage = `<!doctype html><pre id="out"></pre><script>
function get(url, range) {
	const request = new XMLHttpRequest();
	request.open("GET", url, false);
	if (range) request.setRequestHeader("Range", "bytes=" + range.join("-"));
	try { request.send(); } catch { return {status: "network error"}; }
	return request;
}
const whole = get("/uncached").responseText;
const orders = [[null, [0, 99]], [null, [1000, 7000]], [null, [6000, 6099]], [[0, 99], [50, 7000], null, [10, 19]]];
for (const route of location.hash.slice(1).split(",")) {
	orders.forEach((order, n) => order.forEach((range) => {
		const got = get("/" + route + "?order=" + n, range);
		const want = range && got.status == 206 ? whole.slice(range[0], range[1] + 1) : whole;
		if (got.responseText != want) out.append([route, n, range ?? "whole", got.status].join(" ") + "\n");
	}));
}
out.append("read " + whole.length + "\n");
</script>`

func TestChromiumReadsRangesOfACompressedRoute(t *testing.T) {
	if testing.Short() {
		t.Skip("starts a browser")
	}
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		var routes []string
		for name, layers := range compressors {
			a.handle(http.MethodGet, "/"+name, serveCatalogue, layers(a)...)
			routes = append(routes, name)
		}
		a.handle(http.MethodGet, "/uncached", serveCatalogue)
		a.handle(http.MethodGet, "/page", func(c *call) { c.typed("text/html", rangesPage) })
		site := httptest.NewServer(a.handler())
		defer site.Close()

		assert.Equal(t, []string{"read " + strconv.Itoa(len(catalogue))}, printedInChromium(t, site.URL+"/page#"+strings.Join(routes, ",")))
	}, memoryOnly)
}
