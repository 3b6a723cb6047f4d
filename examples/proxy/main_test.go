package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// proxy is the program, running in front of an origin.
type proxy struct {
	t      *testing.T
	url    string
	origin *httptest.Server
	client *http.Client
}

func start(t *testing.T, origin http.HandlerFunc) *proxy {
	t.Helper()
	p := &proxy{t: t, origin: httptest.NewServer(origin), client: &http.Client{Transport: &http.Transport{DisableCompression: true}}}
	t.Cleanup(p.origin.Close)

	ctx, stop := context.WithCancel(context.Background())
	output, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, []string{"-listen", "127.0.0.1:0", "-origin", p.origin.URL}, out)
		_ = out.Close()
	}()
	t.Cleanup(func() {
		p.client.CloseIdleConnections()
		stop()
		assert.NoError(t, <-ended)
	})
	line, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err)
	p.url = strings.TrimSpace(strings.TrimPrefix(line, "listening on"))
	return p
}

type reply struct {
	status  int
	header  http.Header
	body    string
	interim []string // the status and Link of each 1xx
}

func (p *proxy) do(method, target string) reply {
	p.t.Helper()
	var got reply
	ctx := httptrace.WithClientTrace(p.t.Context(), &httptrace.ClientTrace{
		Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
			got.interim = append(got.interim, fmt.Sprint(status, h["Link"]))
			return nil
		},
	})
	r, err := http.NewRequestWithContext(ctx, method, p.url+target, nil)
	require.NoError(p.t, err)
	response, err := p.client.Do(r)
	require.NoError(p.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(p.t, err)
	got.status, got.header, got.body = response.StatusCode, response.Header, string(body)
	return got
}

func (p *proxy) get(target string) reply { return p.do(http.MethodGet, target) }

// numbering answers with the number of its run, and with the query's parameters as headers.
func numbering() http.HandlerFunc {
	var runs atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		for name, values := range r.URL.Query() {
			w.Header().Set(name, values[0])
		}
		_, _ = fmt.Fprint(w, runs.Add(1))
	}
}

func TestOriginDecidesWhatIsReused(t *testing.T) {
	p := start(t, numbering())
	for target, reused := range map[string]bool{
		"/":                          false,
		"/?Cache-Control=max-age=60": true,
		"/?Cache-Control=max-age=60&CDN-Cache-Control=no-store": false,
		"/?Cache-Control=no-store&CDN-Cache-Control=max-age=60": true,
		"/?Cache-Control=max-age=60&Set-Cookie=id=1":            false,
	} {
		first, second := p.get(target), p.get(target)
		assert.Equal(t, reused, first.body == second.body, target)
	}
}

func TestWritesInvalidate(t *testing.T) {
	numbered := numbering()
	p := start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		if r.URL.Path == "/form" {
			w.Header().Set("Location", "http://"+r.Host+"/page")
		}
		numbered(w, r)
	})
	for _, write := range [][2]string{{http.MethodPut, "/page"}, {"REINDEX", "/page"}, {http.MethodPost, "/form"}} {
		before := p.get("/page").body
		require.Equal(t, before, p.get("/page").body)
		p.do(write[0], write[1])
		assert.NotEqual(t, before, p.get("/page").body, write)
	}
}

func TestInterimResponsesArePassedOnAndNotStored(t *testing.T) {
	p := start(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusProcessing)
		w.Header().Set("Link", "</app.css>; rel=preload")
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Del("Link")
		w.Header().Set("Cache-Control", "max-age=60")
		_, _ = io.WriteString(w, "page")
	})
	want := []string{"102 []", "103 [</app.css>; rel=preload]"}
	assert.Equal(t, want, p.get("/").interim)

	hit := p.get("/")
	assert.Equal(t, "routecache; hit", hit.header.Get("Cache-Status"))
	assert.Equal(t, "page", hit.body)
	assert.Empty(t, hit.interim)
	assert.Empty(t, hit.header["Link"])

	assert.Equal(t, want, p.do(http.MethodPost, "/").interim)
	assert.Contains(t, p.get("/").header.Get("Cache-Status"), "uri-miss")
}

func TestStaleCopyOutlivesTheOrigin(t *testing.T) {
	const lenient, strict = "/?Age=70&Cache-Control=max-age=60", "/?Age=70&Cache-Control=max-age=60,must-revalidate"
	p := start(t, numbering())
	p.get(lenient)
	p.get(strict)
	p.origin.Close()

	stale := p.get(lenient)
	assert.Equal(t, http.StatusOK, stale.status)
	assert.Equal(t, "1", stale.body)
	assert.Equal(t, http.StatusBadGateway, p.get(strict).status)
}

func TestOriginSeesTheRequestAsSent(t *testing.T) {
	p := start(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintln(w, "http://"+r.Host+r.RequestURI, r.Header["Accept-Encoding"], r.Header["Via"])
	})
	const target = "/a//b/../c%2Fd?z=1;2&a=%zz"
	assert.Equal(t, p.url+target+" [] [1.1 routecache]\n", p.get(target).body)
}

func TestBadArgumentsNameTheirFlag(t *testing.T) {
	for args, flag := range map[string]string{
		"":                        "-origin",
		"-origin 127.0.0.1:3000":  "-origin",
		"-origin ftp://127.0.0.1": "-origin",
		"-origin http://":         "-origin",
		"-origin http://127.0.0.1 -listen no-port": "-listen",
	} {
		assert.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard), flag, args)
	}
}
