package suite

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/redistest"
)

// openStream sends a request, and returns the body of its response before that has ended.
func (a *app) openStream(method, target string) *bufio.Reader {
	a.t.Helper()
	response, err := a.started().client.Do(a.request(method, target, ""))
	require.NoError(a.t, err)
	a.t.Cleanup(func() { response.Body.Close() })
	return bufio.NewReader(response.Body)
}

func TestWebSocketsPassThrough(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{CacheAll: true})
		parrot := func(c *call) {
			if c.r.Header.Get("Upgrade") == "" {
				c.text(http.StatusOK, "a page")
				return
			}
			conn, err := websocket.Accept(c.w, c.r, nil)
			if !assert.NoError(t, err) {
				return
			}
			defer func() { _ = conn.CloseNow() }()
			kind, message, err := conn.Read(c.r.Context())
			if assert.NoError(t, err) {
				assert.NoError(t, conn.Write(c.r.Context(), kind, message))
			}
		}
		a.get("/annotated", parrot)
		a.handle(http.MethodGet, "/all", parrot)

		for _, path := range []string{"/annotated", "/all"} {
			a.fetch(path)
			var conns []*websocket.Conn
			for range 5 {
				conn, _, err := websocket.Dial(t.Context(), origin+path, &websocket.DialOptions{HTTPClient: a.started().client})
				require.NoError(t, err)
				conns = append(conns, conn)
			}
			for i, conn := range conns {
				require.NoError(t, conn.Write(t.Context(), websocket.MessageText, fmt.Append(nil, i)))
				_, message, err := conn.Read(t.Context())
				require.NoError(t, err)
				assert.Equal(t, fmt.Sprint(i), string(message))
				_ = conn.CloseNow()
			}
			page := a.fetch(path)
			assert.True(t, page.hit())
			assert.Equal(t, "a page", page.body)
		}
	})
}

func TestHijackedConnectionIsNotStored(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var runs atomic.Int64
		a := e.app(core.Config{})
		a.get("/a", func(c *call) {
			conn, _, err := http.NewResponseController(c.w).Hijack()
			if assert.NoError(t, err) {
				defer conn.Close()
				_, _ = fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\n\r\n%d", runs.Add(1))
			}
		})
		assert.Equal(t, "1", a.fetch("/a").body)
		assert.Equal(t, "2", a.fetch("/a").body)
	})
}

func TestEventsArriveBeforeTheirHandlerEnds(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		var runs atomic.Int64
		finish := make(chan struct{})
		a.get("/events", func(c *call) {
			c.w.Header().Set("Content-Type", "text/event-stream")
			_, _ = fmt.Fprintf(c.w, "data: %d\n", runs.Add(1))
			assert.NoError(t, http.NewResponseController(c.w).Flush())
			<-finish
			_, _ = io.WriteString(c.w, "data: end\n")
		})

		streams := []*bufio.Reader{a.openStream(http.MethodGet, "/events"), a.openStream(http.MethodGet, "/events")}
		for i, stream := range streams {
			event, err := stream.ReadString('\n')
			require.NoError(t, err)
			assert.Equal(t, fmt.Sprintf("data: %d\n", i+1), event)
		}
		close(finish)
		for _, stream := range streams {
			rest, err := io.ReadAll(stream)
			require.NoError(t, err)
			assert.Equal(t, "data: end\n", string(rest))
		}
		third := a.fetch("/events")
		assert.Equal(t, "data: 3\ndata: end\n", third.body)
		assert.Equal(t, "stream", third.detail())
	})
}

func TestFlushedResponseArrivesAtOnceAndIsStored(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		finish := make(chan struct{})
		report := func(c *call) {
			c.text(http.StatusOK, "begun\n")
			c.w.(http.Flusher).Flush()
			<-finish
			_, _ = io.WriteString(c.w, "done\n")
		}
		a.get("/report", report)
		a.handle(http.MethodPost, "/job", report)

		for method, path := range map[string]string{http.MethodGet: "/report", http.MethodPost: "/job"} {
			stream := a.openStream(method, path)
			line, err := stream.ReadString('\n')
			require.NoError(t, err)
			assert.Equal(t, "begun\n", line)
			finish <- struct{}{}
			rest, err := io.ReadAll(stream)
			require.NoError(t, err)
			assert.Equal(t, "done\n", string(rest))
		}
		close(finish)
		hit := a.fetch("/report")
		assert.True(t, hit.hit())
		assert.Equal(t, "begun\ndone\n", hit.body)
	})
}

// sendEarlyHints sends a 103 as a handler of c's framework has to: past the framework's own writer,
// which would take it for the final status.
func sendEarlyHints(c *call) {
	w := c.w
	if c.gin != nil || c.echo != nil || c.echo5 != nil {
		w = w.(interface{ Unwrap() http.ResponseWriter }).Unwrap()
	}
	w.Header().Set("Link", "</app.css>; rel=preload")
	w.WriteHeader(http.StatusEarlyHints)
}

func TestEarlyHintsAreNotTheFinalStatus(t *testing.T) {
	configs := map[string]core.Config{
		"annotated": {},
		"cache-all": {CacheAll: true, Defaults: []core.Option{core.Methods(http.MethodPost)}},
	}
	for name, cfg := range configs {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				hinted := make(chan string, 1)
				page := func(c *call) {
					sendEarlyHints(c)
					select {
					case link := <-hinted:
						c.text(http.StatusNonAuthoritativeInfo, "%s", link)
					case <-time.After(redistest.Patience):
						c.text(http.StatusInternalServerError, "the client got no 103")
					}
				}
				a := e.app(cfg)
				a.get("/page", page)
				a.get("/uncached", page, core.NoCache())
				a.handle(http.MethodPost, "/form", page)
				trace := &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
					hinted <- fmt.Sprint(status, " ", h.Get("Link"))
					return nil
				}}

				for path, method := range map[string]string{"/page": http.MethodGet, "/uncached": http.MethodGet, "/form": http.MethodPost} {
					got := a.send(a.request(method, path, "").WithContext(httptrace.WithClientTrace(t.Context(), trace)))
					assert.Equal(t, http.StatusNonAuthoritativeInfo, got.status, path)
					assert.Equal(t, "103 </app.css>; rel=preload", got.body, path)
				}
				hit := a.fetch("/page")
				assert.True(t, hit.hit())
				assert.Equal(t, http.StatusNonAuthoritativeInfo, hit.status)
			})
		})
	}
}

func TestTrailersReachEveryClient(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		var runs atomic.Int64
		summing := func(name string) handler {
			return func(c *call) {
				c.text(http.StatusOK, "body")
				c.w.Header().Set(name, fmt.Sprint(runs.Add(1)))
			}
		}
		a.get("/announced", withHeaderPairs(summing("X-Sum"), "Trailer", "X-Sum"))
		a.get("/unannounced", summing(http.TrailerPrefix+"X-Sum"))
		a.handle(http.MethodGet, "/announced-outside", summing("X-Sum"), middleware(func(c *call, next func()) {
			c.w.Header().Set("Trailer", "X-Sum")
			next()
		}), a.route())

		for _, path := range []string{"/announced", "/unannounced", "/announced-outside"} {
			for range 2 {
				want := fmt.Sprint(runs.Load() + 1)
				got := a.fetch(path)
				assert.Equal(t, "body", got.body, path)
				assert.Equal(t, want, got.trailer.Get("X-Sum"), path)
				assert.Equal(t, "trailers", got.detail(), path)
			}
		}
	})
}

func TestResponseControllerReachesTheConnection(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *app) {
		control := func(c *call) {
			rc, later := http.NewResponseController(c.w), time.Now().Add(time.Hour)
			err := errors.Join(rc.SetReadDeadline(later), rc.SetWriteDeadline(later), rc.EnableFullDuplex())
			c.text(http.StatusOK, "%v", err)
		}
		a.get("/cached", control)
		a.get("/uncached", control, core.NoCache())
		a.handle(http.MethodPost, "/write", control)

		assert.Equal(t, "<nil>", a.fetch("/cached").body)
		assert.Equal(t, "<nil>", a.fetch("/uncached").body)
		assert.Equal(t, "<nil>", a.do(http.MethodPost, "/write").body)
	})
}
