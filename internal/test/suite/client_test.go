package suite

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"

	"github.com/stretchr/testify/require"
)

// origin is the scheme and host of every request, unless it has a Host header.
const origin = "http://app.test"

// server is a real http.Server with a client that reaches it whatever host a URL names. The client
// neither follows redirects nor asks for compression.
type server struct {
	client *http.Client
	dial   func(context.Context) (net.Conn, error)
}

func (e env) serve(h http.Handler, http2 bool) *server {
	listener, dial := e.listen()
	var protocols http.Protocols
	protocols.SetHTTP1(!http2)
	protocols.SetUnencryptedHTTP2(http2)
	srv := &http.Server{Handler: h, Protocols: &protocols, ErrorLog: log.New(io.Discard, "", 0), MaxHeaderBytes: 4 << 20}
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		Protocols:   &protocols, DisableCompression: true, MaxIdleConnsPerHost: 64,
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = srv.Serve(listener) })
	e.t.Cleanup(func() {
		transport.CloseIdleConnections()
		_ = srv.Close()
		serving.Wait()
	})
	return &server{dial: dial, client: &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

func (e env) listen() (net.Listener, func(context.Context) (net.Conn, error)) {
	if e.bubbled {
		pipes := &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
		return pipes, pipes.dial
	}
	listener, err := new(net.ListenConfig).Listen(e.t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(e.t, err)
	return listener, func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
	}
}

type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l *pipeListener) dial(context.Context) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (l *pipeListener) Close() error {
	close(l.closed)
	return nil
}

// reply is a response that has been read to its end, or the error that prevented that.
type reply struct {
	status          int
	header, trailer http.Header
	body            string
	err             error
}

// cacheStatus returns the cache's own Cache-Status without its name, such as "hit" or
// "fwd=uri-miss; stored".
func (r reply) cacheStatus() string {
	lines := r.header.Values("Cache-Status")
	if len(lines) == 0 {
		return ""
	}
	return strings.TrimPrefix(lines[len(lines)-1], "routecache; ")
}

func (r reply) hit() bool { return strings.HasPrefix(r.cacheStatus(), "hit") }

// detail returns the reason in Cache-Status, or "".
func (r reply) detail() string {
	_, detail, _ := strings.Cut(r.cacheStatus(), "detail=")
	return detail
}

// request builds a request. Each header is a line such as "Accept: text/html".
func (e env) request(method, target, body string, headers ...string) *http.Request {
	r, err := http.NewRequestWithContext(e.t.Context(), method, origin+target, strings.NewReader(body))
	require.NoError(e.t, err)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ":")
		if value = strings.TrimSpace(value); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	return r
}

// try sends a request, and may be called from any goroutine.
func (s *server) try(r *http.Request) reply {
	response, err := s.client.Do(r)
	if err != nil {
		return reply{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, response.Trailer, string(body), err}
}

// send sends a request, and ends the test if there is no whole response.
func (a *app) send(r *http.Request) reply {
	a.t.Helper()
	got := a.started().try(r)
	require.NoError(a.t, got.err)
	return got
}

// do sends a request with no body.
func (a *app) do(method, target string, headers ...string) reply {
	a.t.Helper()
	return a.send(a.request(method, target, "", headers...))
}

// fetch sends a GET.
func (a *app) fetch(target string, headers ...string) reply {
	a.t.Helper()
	return a.do(http.MethodGet, target, headers...)
}

// pending is a request under way.
type pending struct {
	reply <-chan reply
	// leave makes the client disconnect.
	leave context.CancelFunc
}

// begin sends a request in the background. In a bubble, synctest.Wait then lets it get as far as it can.
func (a *app) begin(r *http.Request) pending {
	s, done := a.started(), make(chan reply, 1)
	ctx, cancel := context.WithCancel(r.Context())
	go func() {
		defer cancel()
		done <- s.try(r.WithContext(ctx))
	}()
	return pending{done, cancel}
}

// beginFetch is begin for a GET.
func (a *app) beginFetch(target string, headers ...string) pending {
	return a.begin(a.request(http.MethodGet, target, "", headers...))
}
