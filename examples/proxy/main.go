// Command proxy is a caching reverse proxy. It obeys the origin's CDN-Cache-Control, or else its
// Cache-Control and Expires, as a shared cache by RFC 9111.
//
//	go run ./examples/proxy -listen 127.0.0.1:8080 -origin http://127.0.0.1:3000
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "proxy:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, args []string, out io.Writer) error {
	flags := flag.NewFlagSet("proxy", flag.ContinueOnError)
	flags.SetOutput(out)
	listen := flags.String("listen", "127.0.0.1:8080", "the `address` to serve on")
	target := flags.String("origin", "", "the `URL` of the server to cache (required)")
	if err := flags.Parse(args); err != nil {
		return err
	}
	origin, err := url.Parse(*target)
	if err != nil || origin.Scheme != "http" && origin.Scheme != "https" || origin.Host == "" {
		return fmt.Errorf("-origin needs an http or https URL, and got %q", *target)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", *listen)
	if err != nil {
		return fmt.Errorf("-listen: %w", err)
	}

	cache := nethttpmw.New(core.Config{})
	defer cache.Close()
	shared := cache.Route(core.FollowOrigin(), core.TargetedFields("CDN-Cache-Control"))
	server := &http.Server{Handler: cache.Handler(shared(reverseProxy(origin))), ReadHeaderTimeout: 10 * time.Second}

	_, _ = fmt.Fprintf(out, "listening on http://%s\n", listener.Addr())
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		_ = server.Shutdown(grace) // Close ends what is still running
		return server.Close()
	}
}

// reverseProxy forwards requests to origin, and answers 502 if it cannot. It passes 1xx responses on.
func reverseProxy(origin *url.URL) http.Handler {
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.RawQuery = r.In.URL.RawQuery // ReverseProxy has dropped what it cannot parse
			r.SetURL(origin)
			// With the client's Host, the origin's Location headers lead back to the proxy.
			r.Out.Host = r.In.Host
			r.SetXForwarded()
			r.Out.Header.Add("Via", fmt.Sprintf("%d.%d routecache", r.In.ProtoMajor, r.In.ProtoMinor))
		},
		Transport: &http.Transport{
			DialContext:           (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
			TLSHandshakeTimeout:   5 * time.Second,
			ResponseHeaderTimeout: time.Minute,
			ExpectContinueTimeout: time.Second,
			IdleConnTimeout:       90 * time.Second,
			MaxIdleConnsPerHost:   100,
			ForceAttemptHTTP2:     true,
			DisableCompression:    true, // or it would ask for gzip itself, and unpack the answer
		},
	}
}
