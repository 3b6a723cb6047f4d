package suite

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// sendBytes writes a request to the server exactly as given, with "|" between its lines.
func (a *app) sendBytes(lines string) reply {
	a.t.Helper()
	conn, err := a.started().dial(a.t.Context())
	require.NoError(a.t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, strings.ReplaceAll(lines, "|", "\r\n")+"\r\n\r\n")
	require.NoError(a.t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(a.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(a.t, err)
	return reply{status: response.StatusCode, header: response.Header, body: string(body)}
}

func TestUntidyRequestsShareTheEntryOfACleanOne(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/menu/{name}", withHeaderPairs(new(counter).handle, "Vary", "accept-language"))

		for clean, spellings := range map[string][]string{
			"GET /menu/tea HTTP/1.1|Host: app.test": {
				"GET /menu/tea HTTP/1.1|hOsT: APP.Test",
				"GET /menu/tea HTTP/1.1|Host: app.test:80",
				"GET /menu/tea? HTTP/1.1|Host: app.test",
				"GET /menu/tea?& HTTP/1.1|Host: app.test",
				"GET /menu/tea HTTP/1.0|Host: app.test",
				"GET http://app.test/menu/tea HTTP/1.1|Host: app.test",
				"GET /menu/tea HTTP/1.1|Host: app.test|Content-Length: 0",
				"GET /menu/tea HTTP/1.1|Host: app.test|Connection: Upgrade, HTTP2-Settings|Upgrade: h2c|HTTP2-Settings: AAMAAABk",
				"GET /menu/tea HTTP/1.1|Host: app.test|cache-control: NO-CACHE|Pragma: no-cache",
			},
			"GET /menu/caf%C3%A9?q=th%C3%A9+vert&n=1 HTTP/1.1|Host: app.test": {
				"GET /menu/caf%c3%a9?q=th%c3%a9+vert&n=1 HTTP/1.1|Host: app.test",
				"GET /menu/café?q=thé+vert&n=1 HTTP/1.1|Host: app.test",
				"GET /menu/caf%C3%A9?n=1&&q=th%C3%A9%20vert& HTTP/1.1|Host: app.test",
			},
			"GET /menu/soup HTTP/1.1|Host: app.test|Accept-Language: en-GB, fr;q=0.5": {
				"GET /menu/soup HTTP/1.1|Host: app.test|accept-language:EN-gb,fr; q=0.5  ",
				"GET /menu/soup HTTP/1.1|Host: app.test|ACCEPT-LANGUAGE: en-GB|Accept-Language: fr;q=0.5",
			},
			"GET /menu/bill HTTP/1.1|Host: app.test|Authorization: Bearer a": {
				"GET /menu/bill HTTP/1.1|Host: app.test|AUTHORIZATION:   Bearer a",
			},
		} {
			want := a.sendBytes(clean)
			require.Equal(t, "fwd=uri-miss; stored", want.cacheStatus(), clean)
			for _, spelling := range spellings {
				got := a.sendBytes(spelling)
				assert.True(t, got.hit(), spelling)
				assert.Equal(t, want.body, got.body, spelling)
			}
		}
	})
}

func TestUntidyWritesInvalidateLikeCleanOnes(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/menu/{name}", new(counter).handle)
		a.handle(http.MethodDelete, "/menu/{name}", answering(http.StatusNoContent))

		for _, target := range []string{"/menu/caf%c3%a9", "/menu/café", "/menu/caf%C3%A9?", "http://APP.test:80/menu/caf%C3%A9"} {
			a.fetch("/menu/caf%C3%A9")
			require.Equal(t, http.StatusNoContent, a.sendBytes("DELETE "+target+" HTTP/1.1|host: App.Test:80").status)
			assert.False(t, a.fetch("/menu/caf%C3%A9").hit(), target)
		}
	})
}

func TestHeadersAndDirectivesCountInAnyLetterCase(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		const get = "GET /a HTTP/1.1|Host: app.test|"
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.HonorClient())
		a.get("/raw/{name}/{value}", func(c *call) {
			c.w.Header()[c.param("name")] = []string{c.param("value")}
			c.text(http.StatusOK, "a")
		})

		etag := a.fetch("/a").header.Get("Etag")
		assert.Equal(t, http.StatusNotModified, a.sendBytes(get+`if-none-match: "x"|IF-NONE-MATCH: `+etag).status)
		assert.Equal(t, http.StatusPartialContent, a.sendBytes(get+"range: Bytes=0-0").status)
		assert.Equal(t, "2", a.sendBytes(get+"cache-control: unknown|CACHE-CONTROL: No-Cache").body)

		for path, why := range map[string]string{
			"/raw/cache-control/NO-STORE": "no-store", "/raw/CACHE-CONTROL/Private": "private", "/raw/set-cookie/a=1": "set-cookie",
		} {
			assert.Equal(t, why, a.fetch(path).detail())
		}
	})
}
