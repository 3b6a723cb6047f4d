package suite

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	chiware "github.com/go-chi/chi/v5/middleware"
	"github.com/golang-jwt/jwt/v5"
	"github.com/labstack/echo/v4"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5 "github.com/labstack/echo/v5"
	echo5ware "github.com/labstack/echo/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// accessLogLayer is each framework's logger, and chi's for net/http. It writes "status size" lines.
func accessLogLayer(out io.Writer) layer {
	return layer{
		gin: gin.LoggerWithConfig(gin.LoggerConfig{Output: out, Formatter: func(p gin.LogFormatterParams) string {
			return fmt.Sprintln(p.StatusCode, max(p.BodySize, 0))
		}}),
		echo: echoware.RequestLoggerWithConfig(echoware.RequestLoggerConfig{
			LogStatus: true, LogResponseSize: true, HandleError: true,
			LogValuesFunc: func(_ echo.Context, v echoware.RequestLoggerValues) error {
				_, err := fmt.Fprintln(out, v.Status, v.ResponseSize)
				return err
			},
		}),
		echo5: echo5ware.RequestLoggerWithConfig(echo5ware.RequestLoggerConfig{
			LogStatus: true, LogResponseSize: true, HandleError: true,
			LogValuesFunc: func(_ *echo5.Context, v echo5ware.RequestLoggerValues) error {
				_, err := fmt.Fprintln(out, v.Status, v.ResponseSize)
				return err
			},
		}),
		http: chiware.RequestLogger(chiAccessLog{out}),
	}
}

type chiAccessLog struct{ out io.Writer }

func (l chiAccessLog) NewLogEntry(*http.Request) chiware.LogEntry { return l }
func (chiAccessLog) Panic(any, []byte)                            {}

func (l chiAccessLog) Write(status, size int, _ http.Header, _ time.Duration, _ any) {
	_, _ = fmt.Fprintln(l.out, status, size)
}

// stockRecovery is each framework's recovery, and chi's for net/http, which reports to chi's logger.
func stockRecovery() layer {
	return layer{
		gin:   gin.RecoveryWithWriter(io.Discard),
		echo:  echoware.RecoverWithConfig(echoware.RecoverConfig{DisablePrintStack: true}),
		echo5: echo5ware.Recover(),
		http: func(next http.Handler) http.Handler {
			return chiware.RequestLogger(chiAccessLog{io.Discard})(chiware.Recoverer(next))
		},
	}
}

func TestOuterLoggersSeeWhatTheClientGot(t *testing.T) {
	for _, place := range []string{"before Use", "after Use"} {
		t.Run(place, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) {
				var log, want logBuffer
				a := e.bareApp(core.Config{})
				if place == "before Use" {
					a.use(accessLogLayer(&log), a.watcher())
				} else {
					a.use(a.watcher(), accessLogLayer(&log))
				}
				a.get("/flaky", func(c *call) {
					if c.r.Header.Get("X-Fail") != "" {
						c.text(http.StatusServiceUnavailable, "down")
						return
					}
					serveCatalogue(c)
				}, core.Compress(), core.StaleIfError(time.Hour))
				a.get("/moved", func(c *call) { c.text(http.StatusMovedPermanently, "elsewhere") })
				a.get("/empty", answering(http.StatusNoContent))
				a.get("/gone", func(c *call) { c.fail(http.StatusGone, "gone") })
				a.handle(http.MethodPost, "/new", func(c *call) { c.text(http.StatusCreated, "made") })
				a.handle(http.MethodPut, "/new", func(c *call) { c.fail(http.StatusConflict, "taken") })
				expect := func(status int, got reply) {
					assert.Equal(t, status, got.status)
					_, _ = fmt.Fprintln(&want, status, len(got.body))
					synctest.Wait()
				}

				for range 2 {
					expect(200, a.fetch("/flaky"))
					expect(301, a.fetch("/moved"))
					expect(204, a.fetch("/empty"))
					expect(410, a.fetch("/gone"))
				}
				expect(200, a.fetch("/flaky", "Accept-Encoding: gzip"))
				expect(206, a.fetch("/flaky", "Range: bytes=0-9"))
				expect(304, a.fetch("/flaky", "If-None-Match: *"))
				expect(200, a.do(http.MethodHead, "/flaky"))
				expect(201, a.do(http.MethodPost, "/new"))
				expect(409, a.do(http.MethodPut, "/new"))
				time.Sleep(time.Minute)
				expect(200, a.fetch("/flaky", "X-Fail: 1"))
				assert.Equal(t, want.String(), log.String())
			})
		})
	}
}

func TestLoggerInsideSeesOnlyTheHandlersRuns(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var log logBuffer
		a := e.app(core.Config{})
		a.handle(http.MethodGet, "/a", plainAlphabet, a.route(), accessLogLayer(&log))
		assert.Equal(t, alphabet, a.fetch("/a").body)
		assert.Equal(t, alphabet, a.fetch("/a").body)
		assert.Equal(t, "200 26\n", log.String())
	})
}

func TestStockRecoveryOnEitherSide(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		shaky := func(c *call) {
			if c.r.Header.Get("X-Panic") != "" {
				panic("broken")
			}
			c.text(http.StatusOK, "fine")
		}
		a := e.bareApp(core.Config{})
		a.handle(http.MethodGet, "/outside", shaky, stockRecovery(), a.watcher(), a.route())
		a.handle(http.MethodGet, "/inside", shaky, a.watcher(), a.route(), stockRecovery())
		a.handle(http.MethodPost, "/outside", shaky, stockRecovery(), a.watcher())
		a.handle(http.MethodPost, "/inside", shaky, a.watcher(), stockRecovery())

		for _, path := range []string{"/outside", "/inside"} {
			failed := a.fetch(path, "X-Panic: 1")
			assert.Equal(t, http.StatusInternalServerError, failed.status, path)
			assert.NotContains(t, failed.header, "Cache-Control", path)
			assert.Equal(t, "fine", a.fetch(path).body, path)
			assert.True(t, a.fetch(path).hit(), path)
			assert.Equal(t, http.StatusInternalServerError, a.do(http.MethodPost, path, "X-Panic: 1").status, path)
		}
	})
}

func TestJWTCheckGuardsHits(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		secret := []byte("the secret of this test")
		bearer := func(key []byte, user string, life time.Duration) string {
			claims := jwt.RegisteredClaims{Subject: user, ExpiresAt: jwt.NewNumericDate(time.Now().Add(life))}
			token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(key)
			require.NoError(t, err)
			return "Authorization: Bearer " + token
		}
		check := middleware(func(c *call, next func()) {
			var claims jwt.RegisteredClaims
			token := strings.TrimPrefix(c.r.Header.Get("Authorization"), "Bearer ")
			if _, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return secret, nil }); err != nil {
				c.text(http.StatusUnauthorized, "who are you?")
				return
			}
			c.set("user", claims.Subject)
			next()
		})
		me := func(c *call) { c.text(http.StatusOK, "%s", c.value("user")) }
		a := e.app(core.Config{Defaults: []core.Option{core.TTL(time.Hour)}})
		a.handle(http.MethodGet, "/by-token", me, check, a.route())
		a.handle(http.MethodGet, "/by-user", me, check, a.route(core.PerUser(func(c core.Call) string { return c.Get("user").(string) })))
		a.handle(http.MethodGet, "/checked-inside", me, a.route(), check)

		ann, renewed, bob := bearer(secret, "ann", time.Minute), bearer(secret, "ann", time.Hour), bearer(secret, "bob", time.Hour)
		for _, path := range []string{"/by-token", "/by-user", "/checked-inside"} {
			for round := range 2 {
				for user, token := range map[string]string{"ann": ann, "bob": bob} {
					got := a.fetch(path, token)
					assert.Equal(t, user, got.body, path)
					assert.Equal(t, round == 1, got.hit(), path)
					assert.Equal(t, "private, max-age=3600", got.header.Get("Cache-Control"))
				}
			}
			assert.Equal(t, path == "/by-user", a.fetch(path, renewed).hit(), path)
			assert.Equal(t, http.StatusUnauthorized, a.fetch(path).status, path)
			assert.Equal(t, http.StatusUnauthorized, a.fetch(path, bearer([]byte("another"), "ann", time.Hour)).status, path)
		}

		time.Sleep(2 * time.Minute)
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/by-token", ann).status)
		assert.Equal(t, http.StatusUnauthorized, a.fetch("/by-user", ann).status)
	})
}

func TestCacheAllWithPostAsARead(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var n counter
		search := func(c *call) {
			query, err := io.ReadAll(c.r.Body)
			assert.NoError(t, err)
			c.text(http.StatusNonAuthoritativeInfo, "%s %d", query, n.Add(1))
		}
		a := e.app(core.Config{CacheAll: true, Defaults: []core.Option{core.Methods(http.MethodPost)}})
		a.handle(http.MethodPost, "/plain", search)
		a.handle(http.MethodPost, "/annotated", search, a.route(core.TTL(time.Hour)))
		a.handle(http.MethodPost, "/uncached", search, a.route(core.NoCache()))
		a.handle(http.MethodPost, "/refused", func(c *call) { c.fail(http.StatusConflict, "no") })
		a.handle(http.MethodPost, "/empty", answering(http.StatusNoContent))
		post := func(path, body string) reply { return a.send(a.request(http.MethodPost, path, body)) }

		for _, path := range []string{"/plain", "/annotated", "/uncached"} {
			first, other, again := post(path, "a"), post(path, "b"), post(path, "a")
			assert.Equal(t, http.StatusNonAuthoritativeInfo, again.status, path)
			assert.True(t, strings.HasPrefix(other.body, "b "), path)
			assert.Equal(t, path != "/uncached", first.body == again.body, path)
			assert.LessOrEqual(t, len(first.header["Cache-Status"]), 1, path)
		}
		for range 2 {
			assert.Equal(t, http.StatusConflict, post("/refused", "").status)
			assert.Equal(t, http.StatusNoContent, post("/empty", "").status)
		}
	})
}
