package suite

import (
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

const (
	alphabet         = "abcdefghijklmnopqrstuvwxyz"
	alphabetModified = "Tue, 02 Jan 2024 03:04:05 GMT"
)

// plainAlphabet ignores a request's conditions and ranges.
func plainAlphabet(c *call) { c.text(http.StatusOK, alphabet) }

// servedAlphabet answers conditions and ranges itself, as a file server does.
func servedAlphabet(c *call) {
	c.w.Header().Set("Etag", `"v1"`)
	modified, _ := time.Parse(http.TimeFormat, alphabetModified)
	http.ServeContent(c.w, c.r, "a.txt", modified, strings.NewReader(alphabet))
}

func TestETagIsTheHandlersOrElseMadeFromTheBody(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/own", withHeaderPairs(plainAlphabet, "ETag", `W/"mine"`))
		a.get("/same", plainAlphabet)
		a.get("/changing", new(counter).handle)
		etags := func(path string) []string { return a.fetch(path).header["Etag"] }

		same, changing := etags("/same"), etags("/changing")
		require.Len(t, same, 1)
		assert.Regexp(t, `^"[\w-]+"$`, same[0])
		assert.Equal(t, same, etags("/same"))
		assert.Equal(t, []string{`W/"mine"`}, etags("/own"))
		assert.Equal(t, []string{`W/"mine"`}, etags("/own"))

		require.NoError(t, a.cache.Clear(t.Context()))
		refilled := a.fetch("/same", "If-None-Match: "+same[0])
		assert.Equal(t, http.StatusNotModified, refilled.status, "the same bytes have the same tag")
		assert.False(t, refilled.hit())
		assert.NotEqual(t, changing, etags("/changing"))
	})
}

func TestConditionsAreAnsweredFromTheEntry(t *testing.T) {
	const earlier, later = "Tue, 02 Jan 2024 03:04:04 GMT", "Wed, 03 Jan 2024 00:00:00 GMT"
	eachProtocol(t, func(t *testing.T, a *app) {
		a.get("/a", withHeaderPairs(plainAlphabet, "ETag", `"v,1"`, "Last-Modified", alphabetModified, "Vary", "Accept"))
		a.fetch("/a")

		for lines, current := range map[string]bool{
			`If-None-Match: "v,1"`:                           true,
			`If-None-Match: W/"v,1"`:                         true,
			`If-None-Match: "x", W/"y" ,"v,1"`:               true,
			`If-None-Match: "x"|If-None-Match: "v,1"`:        true,
			`If-None-Match: *`:                               true,
			`If-None-Match: "V,1"`:                           false,
			`If-None-Match: "v", "1"`:                        false,
			`If-None-Match: v,1`:                             false,
			`If-None-Match: "v,1"|Range: bytes=0-1`:          true,
			"If-Modified-Since: " + alphabetModified:         true,
			"If-Modified-Since: " + later:                    true,
			"If-Modified-Since: Tue Jan  2 03:04:05 2024":    true,
			"If-Modified-Since: " + earlier:                  false,
			"If-Modified-Since: yesterday":                   false,
			`If-None-Match: "x"|If-Modified-Since: ` + later: false,
			`If-None-Match: *|If-Modified-Since: ` + earlier: true,
		} {
			got := a.fetch("/a", strings.Split(lines, "|")...)
			assert.True(t, got.hit(), lines)
			if !current {
				assert.Equal(t, http.StatusOK, got.status, lines)
				assert.Equal(t, alphabet, got.body, lines)
				continue
			}
			assert.Equal(t, http.StatusNotModified, got.status, lines)
			assert.Equal(t, `"v,1"`, got.header.Get("Etag"))
			assert.Equal(t, "max-age=60", got.header.Get("Cache-Control"))
			assert.Equal(t, "Accept, Authorization, Cookie, "+fragmentNames, got.header.Get("Vary"))
			assert.NotContains(t, got.header, "Content-Type")
		}
	})
}

// nginx 1.22 reads only the last line of Vary.
func TestNotModifiedAddsAcceptEncodingToTheHandlersVaryLine(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", withHeaderPairs(plainAlphabet, "Cache-Control", "max-age=30", "Vary", "Accept-Language"))
		for range 2 {
			got := a.fetch("/a", "Accept-Encoding: gzip", "If-None-Match: *")
			assert.Equal(t, http.StatusNotModified, got.status)
			assert.Equal(t, []string{"Accept-Language, Accept-Encoding"}, got.header["Vary"])
		}
		assert.Equal(t, []string{"Accept-Language"}, a.fetch("/a").header["Vary"])
	})
}

func TestConditionsNeedSomethingToCompareWith(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/undated", plainAlphabet)
		a.get("/moved", withHeaderPairs(answering(http.StatusMovedPermanently), "Location", "/undated"))
		for range 2 {
			assert.Equal(t, http.StatusOK, a.fetch("/undated", "If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT").status)
			assert.Equal(t, http.StatusMovedPermanently, a.fetch("/moved", "If-None-Match: *", "Range: bytes=0-1").status)
		}
	})
}

func TestPreconditionsGoToTheHandler(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", servedAlphabet)
		a.fetch("/a")
		for _, line := range []string{`If-Match: "v0"`, "If-Unmodified-Since: Mon, 01 Jan 2024 00:00:00 GMT"} {
			got := a.fetch("/a", line)
			assert.Equal(t, http.StatusPreconditionFailed, got.status)
			assert.Equal(t, "precondition", got.detail())
		}
		assert.True(t, a.fetch("/a").hit())
	})
}

func TestHeadIsAnsweredFromAStoredGet(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		a.get("/a", withHeaderPairs(plainAlphabet, "X-Own", "1"))
		get, head := a.fetch("/a"), a.do(http.MethodHead, "/a")
		assert.True(t, head.hit())
		assert.Equal(t, http.StatusOK, head.status)
		for _, name := range []string{"Content-Length", "Content-Type", "Etag", "X-Own"} {
			assert.Equal(t, get.header[name], head.header[name], name)
		}
		assert.Equal(t, http.StatusNotModified, a.do(http.MethodHead, "/a", "If-None-Match: "+get.header.Get("Etag")).status)
		assert.Equal(t, alphabet, a.fetch("/a").body)
	})
}

func TestRangesAreCutFromTheEntry(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		a.get("/a", withHeaderPairs(plainAlphabet, "Last-Modified", alphabetModified, "Content-Length", "26"))
		etag := a.fetch("/a").header.Get("Etag")

		for lines, want := range map[string]struct {
			status      int
			body, place string
		}{
			"Range: bytes=0-2":                                         {206, "abc", "bytes 0-2/26"},
			"Range: bytes=23-":                                         {206, "xyz", "bytes 23-25/26"},
			"Range: BYTES=-2":                                          {206, "yz", "bytes 24-25/26"},
			"Range: bytes=24-99":                                       {206, "yz", "bytes 24-25/26"},
			"Range: lines=0-2":                                         {200, alphabet, ""},
			"Range: bytes=0-2|If-Range: " + etag:                       {206, "abc", "bytes 0-2/26"},
			"Range: bytes=0-2|If-Range: W/" + etag:                     {200, alphabet, ""},
			`Range: bytes=0-2|If-Range: "old"`:                         {200, alphabet, ""},
			"Range: bytes=0-2|If-Range: " + alphabetModified:           {206, "abc", "bytes 0-2/26"},
			"Range: bytes=0-2|If-Range: Mon, 01 Jan 2024 00:00:00 GMT": {200, alphabet, ""},
		} {
			got := a.fetch("/a", strings.Split(lines, "|")...)
			assert.True(t, got.hit(), lines)
			assert.Equal(t, want.status, got.status, lines)
			assert.Equal(t, want.body, got.body, lines)
			assert.Equal(t, want.place, got.header.Get("Content-Range"), lines)
		}

		beyond := a.fetch("/a", "Range: bytes=26-")
		assert.Equal(t, http.StatusRequestedRangeNotSatisfiable, beyond.status)
		assert.Equal(t, "bytes */26", beyond.header.Get("Content-Range"))
		assert.NotContains(t, beyond.header, "Cache-Control")

		several := a.fetch("/a", "Range: bytes=0-1,24-")
		_, params, err := mime.ParseMediaType(several.header.Get("Content-Type"))
		require.NoError(t, err)
		parts := multipart.NewReader(strings.NewReader(several.body), params["boundary"])
		for _, want := range []string{"ab", "yz"} {
			part, err := parts.NextPart()
			require.NoError(t, err)
			body, _ := io.ReadAll(part)
			assert.Equal(t, want, string(body))
		}

		whole := a.fetch("/a")
		assert.Equal(t, alphabet, whole.body)
		assert.Equal(t, "text/plain; charset=utf-8", whole.header.Get("Content-Type"))
	})
}

// compressors are the ways in which a cached route's body comes to be encoded.
var compressors = map[string]func(*app) []layer{
	"outermost": func(a *app) []layer { return []layer{gzipLayer(), a.watcher(), a.route()} },
	"outside":   func(a *app) []layer { return []layer{a.watcher(), gzipLayer(), a.route()} },
	"option":    func(a *app) []layer { return []layer{a.watcher(), a.route(core.Compress())} },
	"both":      func(a *app) []layer { return []layer{gzipLayer(), a.watcher(), a.route(core.Compress())} },
}

func TestBrowserWithAnEncodedCopyGetsTheWholeBodyForARange(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		for name, layers := range compressors {
			a.handle(http.MethodGet, "/"+name, serveCatalogue, layers(a)...)
		}
		for name := range compressors {
			held := "If-None-Match: " + a.fetch("/"+name, "Accept-Encoding: gzip").header.Get("Etag")
			got := a.fetch("/"+name, "Accept-Encoding: identity", "Range: bytes=5-9", held)
			assert.True(t, got.hit(), name)
			if assert.Equal(t, http.StatusOK, got.status, name) {
				assert.Equal(t, catalogue, got.body, name)
			}
			assert.Equal(t, catalogue[5:10], a.fetch("/"+name, "Accept-Encoding: identity", "Range: bytes=5-9").body, name)
			assert.Equal(t, http.StatusNotModified, a.fetch("/"+name, "Accept-Encoding: gzip", held).status, name)
		}
	})
}

func TestBrowserWithAnEncodedCopyGetsTheWholeBodyOnAMissToo(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.bareApp(core.Config{})
		for name, layers := range compressors {
			a.handle(http.MethodGet, "/"+name, func(c *call) {
				http.ServeContent(c.w, c.r, "a.txt", time.Time{}, strings.NewReader(catalogue))
			}, layers(a)...)
		}
		for name := range compressors {
			held := "If-None-Match: " + a.fetch("/"+name, "Accept-Encoding: gzip").header.Get("Etag")
			require.NoError(t, a.cache.Clear(t.Context()))
			got := a.fetch("/"+name, "Accept-Encoding: identity", "Range: bytes=5-9", held)
			assert.Equal(t, http.StatusOK, got.status, name)
			assert.Len(t, got.body, len(catalogue), name)

			require.NoError(t, a.cache.Clear(t.Context()))
			got = a.fetch("/"+name, "Accept-Encoding: identity", "Range: bytes=5-9", `If-None-Match: "v1"`)
			assert.Equal(t, catalogue[5:10], got.body, "%s: the tag is not the cache's", name)
		}
	})
}

func TestHandlerWhoseTagLooksGeneratedStillAnswersRanges(t *testing.T) {
	const md5 = `"1B2M2Y8AsgTpgAmY7PhCfg"`
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxBodyBytes: 100})
		a.get("/video", func(c *call) {
			c.w.Header().Set("Etag", md5)
			http.ServeContent(c.w, c.r, "a.mp4", time.Time{}, strings.NewReader(catalogue))
		})
		a.fetch("/video")
		assert.Equal(t, http.StatusNotModified, a.fetch("/video", "Accept-Encoding: identity", "Range: bytes=5-9", "If-None-Match: "+md5).status)
	})
}

func TestBrowserWithAPlainCopyKeepsItForARange(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/text", serveCatalogue)
		a.get("/option", serveCatalogue, core.Compress())
		a.handle(http.MethodGet, "/video", func(c *call) { c.typed("video/mp4", catalogue) }, gzipLayer(), a.route())
		for _, path := range []string{"/text", "/option", "/video"} {
			held := "If-None-Match: " + a.fetch(path, "Accept-Encoding: identity").header.Get("Etag")
			assert.Equal(t, http.StatusNotModified, a.fetch(path, "Accept-Encoding: identity", "Range: bytes=5-9", held).status, path)
		}
	})
}

func TestPartIsConfirmedOnlyIfTheRestCanFollow(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, gzipLayer())
		a.get("/a", serveCatalogue)
		etag := a.fetch("/a", "Accept-Encoding: identity", "Range: bytes=0-9").header.Get("Etag")

		part := a.fetch("/a", "Accept-Encoding: gzip", "Range: bytes=0-9", "If-None-Match: "+etag)
		rest := a.fetch("/a", "Accept-Encoding: gzip", "Range: bytes=10-", "If-Range: "+etag)
		want := []int{http.StatusOK, http.StatusOK}
		if e.framework == onNetHTTP { // chi's Compress leaves a part alone
			want = []int{http.StatusNotModified, http.StatusPartialContent}
		}
		assert.Equal(t, want, []int{part.status, rest.status})
	})
}

func TestHandlerCanRefuseRanges(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", withHeaderPairs(plainAlphabet, "Accept-Ranges", "none"))
		for range 2 {
			assert.Equal(t, alphabet, a.fetch("/a", "Range: bytes=0-2").body)
		}
	})
}

func TestPartialFirstRequestDoesNotSpoilTheEntry(t *testing.T) {
	handlers := map[string]handler{"served": servedAlphabet, "plain": withHeaderPairs(plainAlphabet, "ETag", `"v1"`)}
	eachProtocol(t, func(t *testing.T, a *app) {
		a.get("/{handler}/{first}", func(c *call) { handlers[c.param("handler")](c) })

		for name := range handlers {
			head := a.do(http.MethodHead, "/"+name+"/head")
			assert.Equal(t, http.StatusOK, head.status)
			assert.Equal(t, "26", head.header.Get("Content-Length"))
			part := a.fetch("/"+name+"/range", "Range: bytes=1-2")
			assert.Equal(t, http.StatusPartialContent, part.status)
			assert.Equal(t, "bc", part.body)
			assert.Equal(t, http.StatusNotModified, a.fetch("/"+name+"/match", `If-None-Match: "v1"`).status)

			for _, first := range []string{"head", "range", "match"} {
				path := "/" + name + "/" + first
				for _, got := range []reply{a.fetch(path), a.fetch(path)} {
					assert.Equal(t, http.StatusOK, got.status, path)
					assert.Equal(t, alphabet, got.body, path)
				}
				assert.True(t, a.fetch(path).hit(), path)
			}
		}
	})
}
