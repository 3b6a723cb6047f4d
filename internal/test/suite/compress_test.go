package suite

import (
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/andybalholm/brotli"
	gingzip "github.com/gin-contrib/gzip"
	chiware "github.com/go-chi/chi/v5/middleware"
	"github.com/klauspost/compress/zstd"
	"github.com/labstack/echo/v4"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/compress"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
)

// catalogue is a body that compresses well.
var catalogue = func() string {
	var text strings.Builder
	for id := range 400 {
		fmt.Fprintf(&text, `{"id":%d,"price":%d}`+"\n", id, id*id)
	}
	return text.String()
}()

func serveCatalogue(c *call) {
	c.w.Header().Set("Content-Length", strconv.Itoa(len(catalogue)))
	c.text(http.StatusOK, "%s", catalogue)
}

// gzipLayer is each framework's usual compression middleware, and chi's for net/http.
func gzipLayer() layer {
	return layer{gin: gingzip.Gzip(gingzip.DefaultCompression), echo: echoware.Gzip(), echo5: echo5ware.Gzip(), http: chiware.Compress(5)}
}

// decodedBody undoes the one coding that a reply names.
func decodedBody(t *testing.T, got reply) string {
	t.Helper()
	var body io.Reader = strings.NewReader(got.body)
	switch coding := strings.Join(got.header["Content-Encoding"], ","); coding {
	case "":
	case "gzip":
		unzipped, err := gzip.NewReader(body)
		require.NoError(t, err)
		body = unzipped
	case "zstd":
		decoder, err := zstd.NewReader(body, zstd.WithDecoderConcurrency(1))
		require.NoError(t, err)
		defer decoder.Close()
		body = decoder
	case "br":
		body = brotli.NewReader(body)
	default:
		require.Fail(t, "unexpected Content-Encoding", coding)
	}
	text, err := io.ReadAll(body)
	require.NoError(t, err)
	return string(text)
}

func TestCompressLabelsEachEncoding(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		a.get("/generated", withHeaderPairs(serveCatalogue, "Vary", "Accept"), core.Compress())
		a.get("/own", withHeaderPairs(serveCatalogue, "Vary", "Accept", "ETag", `"v1"`), core.Compress())

		for _, path := range []string{"/generated", "/own"} {
			var etags []string
			for i, coding := range []string{"br", "gzip", "zstd", ""} {
				accept := "Accept-Encoding: " + coding
				got := a.fetch(path, accept)
				assert.Equal(t, i > 0, got.hit())
				assert.Equal(t, coding, got.header.Get("Content-Encoding"))
				assert.Equal(t, catalogue, decodedBody(t, got))
				assert.Equal(t, coding != "", len(got.body) < len(catalogue)/2)
				assert.Equal(t, strconv.Itoa(len(got.body)), got.header.Get("Content-Length"))
				assert.Equal(t, []string{"Accept, Accept-Encoding, Authorization, Cookie, " + fragmentNames}, got.header["Vary"])

				head := a.do(http.MethodHead, path, accept)
				for _, name := range []string{"Content-Encoding", "Content-Length", "Content-Type", "Etag"} {
					assert.Equal(t, got.header[name], head.header[name], name)
				}

				etag := got.header.Get("Etag")
				assert.Regexp(t, `^"[\w-]+"$`, etag)
				current := a.fetch(path, accept, "If-None-Match: "+etag)
				assert.Equal(t, http.StatusNotModified, current.status)
				assert.Equal(t, got.header["Vary"], current.header["Vary"])
				assert.Equal(t, http.StatusOK, a.fetch(path, accept, "If-None-Match: "+strings.Join(etags, ",")).status)
				etags = append(etags, etag)
			}
		}
	})
}

func TestCompressFollowsQValues(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var n counter
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			n.Add(1)
			serveCatalogue(c)
		}, core.Compress())

		for accept, want := range map[string]string{
			"gzip, deflate, br, zstd":        "br",
			"gzip, zstd":                     "zstd",
			"GZIP":                           "gzip",
			"x-gzip":                         "gzip",
			"br;q=0.5, gzip;q=0.8":           "gzip",
			"br ; Q=0.001":                   "br",
			"br;q=0, gzip":                   "gzip",
			"gzip;q=0":                       "",
			"gzip;q=0.5, identity":           "",
			"gzip;q=high":                    "",
			"*":                              "br",
			"*;q=0.1, br;q=0, zstd;q=0":      "gzip",
			"deflate":                        "",
			"deflate|Accept-Encoding: zstd ": "zstd",
		} {
			got := a.fetch("/a", strings.Split("Accept-Encoding: "+accept, "|")...)
			assert.Equal(t, want, got.header.Get("Content-Encoding"), accept)
			assert.Equal(t, catalogue, decodedBody(t, got), accept)
		}
		assert.Equal(t, catalogue, a.fetch("/a").body)
		assert.Equal(t, 1, n.runs())
	})
}

func TestEachEncodingIsCountedOnce(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", serveCatalogue, core.Compress())
		a.fetch("/a")
		synctest.Wait()

		for _, coding := range []string{"gzip", "zstd", "br"} {
			before := a.cache.Stats().Total.Bytes
			var clients []pending
			for range 8 {
				clients = append(clients, a.beginFetch("/a", "Accept-Encoding: "+coding))
			}
			var size int64
			for _, client := range clients {
				got := <-client.reply
				require.NoError(t, got.err)
				assert.Equal(t, catalogue, decodedBody(t, got))
				size = int64(len(got.body))
			}
			synctest.Wait()
			assert.GreaterOrEqual(t, a.cache.Stats().Total.Bytes-before, size, coding)
			assert.Less(t, a.cache.Stats().Total.Bytes-before, 2*size+1024, coding)
		}
		require.NoError(t, a.cache.Clear(t.Context()))
		_, err := a.cache.Purge(t.Context())
		require.NoError(t, err)
		assert.Zero(t, a.cache.Stats().Total.Bytes)
	})
}

func TestEncoderRunsOncePerCoding(t *testing.T) {
	var runs [httprule.Codings]atomic.Int64
	view := response.View{Encoder: func(coding httprule.Coding, body []byte) []byte {
		runs[coding].Add(1)
		return compress.Encode(coding, body)
	}}
	stored := &response.Response{Content: response.Content{Status: http.StatusOK, Body: []byte(catalogue)}}
	send := func(coding string) {
		w := httptest.NewRecorder()
		stored.Send(w, &http.Request{Method: http.MethodGet, Header: http.Header{"Accept-Encoding": {coding}}}, &view)
		assert.Equal(t, coding, w.Header().Get("Content-Encoding"))
	}

	var clients sync.WaitGroup
	for range 8 {
		for _, coding := range []string{"", "gzip", "br"} {
			clients.Go(func() { send(coding) })
		}
	}
	clients.Wait()
	for coding, want := range map[httprule.Coding]int64{httprule.Identity: 0, httprule.Gzip: 1, httprule.Brotli: 1, httprule.Zstd: 0} {
		assert.Equal(t, want, runs[coding].Load(), coding.String())
	}
}

func TestEncodingsMakeRoomWithinMaxBytes(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		const budget, entries = 128 << 10, 8
		a := e.app(core.Config{MaxBytes: budget})
		a.get("/{id}", serveCatalogue, core.Compress())
		for id := range entries {
			a.fetch(fmt.Sprint("/", id))
		}
		require.EqualValues(t, entries, a.cache.Stats().Total.Entries)

		for id := range entries {
			for _, coding := range []string{"gzip", "zstd", "br"} {
				assert.Equal(t, catalogue, decodedBody(t, a.fetch(fmt.Sprint("/", id), "Accept-Encoding: "+coding)))
				synctest.Wait()
				assert.LessOrEqual(t, a.cache.Stats().Total.Bytes, int64(budget))
			}
		}
		assert.Positive(t, a.cache.Stats().Total.Evictions)
	}, memoryOnly)
}

func TestCompressLeavesSomeBodiesAlone(t *testing.T) {
	noise := make([]byte, 4096)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		cases := map[string]struct {
			body    string
			headers []string
		}{
			"/small":        {catalogue[:511], nil},
			"/noise":        {string(noise), nil},
			"/image":        {catalogue, []string{"Content-Type", "image/png"}},
			"/encoded":      {catalogue, []string{"Content-Encoding", "deflate"}},
			"/no-transform": {catalogue, []string{"Cache-Control", "no-transform"}},
			"/digest":       {catalogue, []string{"Content-Digest", "sha-256=:AAAA:"}},
			"/unstored":     {catalogue, []string{"Cache-Control", "no-store"}},
		}
		for path, given := range cases {
			a.get(path, withHeaderPairs(func(c *call) { _, _ = io.WriteString(c.w, given.body) }, given.headers...), core.Compress())
		}

		for path, given := range cases {
			for range 2 {
				got := a.fetch(path, "Accept-Encoding: gzip, deflate, br")
				assert.Equal(t, given.body, got.body, path)
				assert.Equal(t, path == "/encoded", got.header.Get("Content-Encoding") != "", path)
			}
		}
	})
}

func TestRangesOfACompressingRouteAreOfThePlainBody(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", withHeaderPairs(serveCatalogue, "Accept-Ranges", "bytes"), core.Compress())
		etag := a.fetch("/a", "Accept-Encoding: gzip").header.Get("Etag")

		part := a.fetch("/a", "Accept-Encoding: gzip", "Range: bytes=5-9")
		assert.Equal(t, catalogue[5:10], part.body)
		assert.NotContains(t, part.header, "Content-Encoding")
		resumed := a.fetch("/a", "Accept-Encoding: gzip", "Range: bytes=5-", "If-Range: "+etag)
		assert.Equal(t, http.StatusOK, resumed.status, "plain bytes cannot continue a gzip download")
		assert.Equal(t, catalogue, decodedBody(t, resumed))
	})
}

func TestCompressionMiddlewareOnEitherSide(t *testing.T) {
	orders := map[string][]string{
		"gzip-first":  {"gzip", "", "br", "gzip, br"},
		"plain-first": {"", "gzip, br", "gzip", "br"},
		"br-first":    {"br", "gzip", "", "gzip, br"},
	}
	for _, side := range []string{"outermost", "outside", "inside"} {
		for name, option := range map[string]core.Option{"alone": nil, "with Compress": core.Compress()} {
			t.Run(side+" "+name, func(t *testing.T) {
				each(t, func(t *testing.T, e env) {
					a := e.bareApp(core.Config{})
					layers := map[string][]layer{
						"outermost": {gzipLayer(), a.watcher(), a.route(option)},
						"outside":   {a.watcher(), gzipLayer(), a.route(option)},
						"inside":    {a.watcher(), a.route(option), gzipLayer()},
					}[side]
					a.handle(http.MethodGet, "/{order}", serveCatalogue, layers...)

					for order, codings := range orders {
						for round := range 2 {
							for _, accepted := range codings {
								got := a.fetch("/"+order, "Accept-Encoding: "+accepted)
								coding := got.header.Get("Content-Encoding")
								assert.Equal(t, catalogue, decodedBody(t, got), "%s, %q", order, accepted)
								assert.Contains(t, accepted, coding)
								assert.True(t, got.hit() || round == 0)
								if coding != "" {
									assert.Contains(t, got.members("Vary"), "accept-encoding")
								} else if side != "inside" || option != nil {
									assert.NotContains(t, accepted, "gzip")
								}
							}
						}
					}
				})
			})
		}
	}
}

func TestCompressionOutsideNeverMixesBytesOfTwoEncodings(t *testing.T) {
	for name, option := range map[string]core.Option{"alone": nil, "with Compress": core.Compress()} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{}, gzipLayer())
				a.get("/a", serveCatalogue, option)
				etag := a.fetch("/a", "Accept-Encoding: gzip").header.Get("Etag")

				assert.Equal(t, http.StatusNotModified, a.fetch("/a", "Accept-Encoding: gzip", "If-None-Match: "+etag).status)
				assert.Equal(t, catalogue[5:10], a.fetch("/a", "Range: bytes=5-9").body)
				if got := a.fetch("/a", "Accept-Encoding: gzip", "Range: bytes=5-9"); e.framework == onNetHTTP {
					assert.Equal(t, http.StatusPartialContent, got.status)
					assert.Equal(t, catalogue[5:10], got.body)
				} else {
					assert.Equal(t, http.StatusOK, got.status)
					assert.Equal(t, catalogue, decodedBody(t, got))
				}
				if e.framework == onNetHTTP && option == nil {
					return // chi's Compress encodes unannounced, and keeps a strong tag for both encodings
				}
				resumed := a.fetch("/a", "Range: bytes=5-", "If-Range: "+etag)
				assert.Equal(t, http.StatusOK, resumed.status, "plain bytes cannot continue a gzip download")
			})
		})
	}
}

func TestCompressionOutsideKeepsVaryOnResponsesWithoutABody(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, gzipLayer())
		a.get("/a", withHeaderPairs(serveCatalogue, "Vary", "Accept-Language"))
		a.fetch("/a")

		head := a.do(http.MethodHead, "/a", "Accept-Encoding: gzip")
		assert.Equal(t, "gzip", head.header.Get("Content-Encoding"))
		assert.Contains(t, head.members("Vary"), "accept-language")
		current := a.fetch("/a", "Accept-Encoding: gzip", "If-None-Match: *")
		assert.Equal(t, http.StatusNotModified, current.status)
		assert.Contains(t, current.members("Vary"), "accept-language")
	})
}

func TestCompressWorksBehindATimeoutOnceNothingOutsideHasCompressed(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", plainOK(catalogue), core.Compress())
		a.serveWithin(a.plainUse(), timeoutHandler)
		a.fetch("/a", "Accept-Encoding: gzip")
		got := a.fetch("/a", "Accept-Encoding: gzip")
		assert.Equal(t, "gzip", got.header.Get("Content-Encoding"))
		assert.Equal(t, catalogue, decodedBody(t, got))
		assert.Equal(t, http.StatusPartialContent, a.fetch("/a", "Accept-Encoding: gzip", "Range: bytes=0-9").status)
	})
}

// A time-out's own header map hides that compression middleware further out has announced itself.
func TestCompressionOutsideATimeoutGetsAPlainWholeBody(t *testing.T) {
	echosGzip := layer{http: func(next http.Handler) http.Handler {
		outer := echo.New()
		outer.Any("/*", echo.WrapHandler(next), echoware.Gzip())
		return outer
	}}
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/packed", plainOK(catalogue), core.Compress())
		a.get("/plain", plainOK(catalogue))
		a.serveWithin(a.plainUse(), echosGzip, timeoutHandler)
		for _, path := range []string{"/packed", "/plain"} {
			for range 30 {
				require.Equal(t, catalogue, decodedBody(t, a.fetch(path, "Accept-Encoding: gzip")), path)
			}
			got := a.fetch(path, "Accept-Encoding: gzip", "Range: bytes=0-9")
			assert.True(t, got.hit(), path)
			assert.Equal(t, http.StatusOK, got.status, path)
		}
	})
}
