package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"strconv"

	"github.com/gin-contrib/gzip"

	"github.com/routecache/routecache/core"
)

var (
	wrkRate   = regexp.MustCompile(`Requests/sec:\s+([\d.]+)`)
	wrkFaults = regexp.MustCompile(`Non-2xx|Socket errors`)
)

func socket() {
	if _, err := exec.LookPath("wrk"); err != nil {
		skipped("Over loopback", "wrk is not installed")
		return
	}
	large := document(64 * kib)
	router, cache := cachedGin(roomy(), large, core.Compress())
	defer cache.Close()
	other, end := peerGin(large, gzip.Gzip(gzip.DefaultCompression))
	defer end()
	// The peer stores the headers of outer middleware too, so its entry is made without an encoding.
	first := newClient(other, target)
	first.request.Header.Del("Accept-Encoding")
	first.get()
	r := overLoopback(5, "gzip", router, other)
	row("Over loopback, 64 KiB of JSON in gzip, against the peer behind gin-contrib/gzip",
		fmt.Sprintf("%.0f against %.0f requests a second: %.1f times", median(r[0]), median(r[1]), medianRatio(r[0], r[1])))

	small := document(kib)
	router, cache = cachedGin(roomy(), small)
	defer cache.Close()
	r = overLoopback(61, "", router, bareGin(small), floorGin(newClient(router, target).warm().header, small))
	row("Over loopback, 1 KiB, against a bare handler",
		fmt.Sprintf("%.0f against %.0f requests a second: %.1f%%", median(r[0]), median(r[1]), 100*medianRatio(r[0], r[1])))
	row("The same, against the floor, which sends as many headers",
		fmt.Sprintf("%.0f against %.0f: %.1f%%", median(r[0]), median(r[2]), 100*medianRatio(r[0], r[2])))
}

// overLoopback returns the requests that each application answered in each turn of one second.
func overLoopback(turns int, coding string, apps ...http.Handler) [][]float64 {
	var samplers []func() float64
	for _, app := range apps {
		server := httptest.NewServer(app)
		defer server.Close()
		for range 2 {
			checkCoding(server, coding)
		}
		args := []string{"-t1", "-c32", "-d1s", server.URL + target}
		header := newBrowser(context.Background(), 0, anonymous).Header
		header.Set("Accept-Encoding", cmp.Or(coding, "identity"))
		for name := range header {
			args = append(args, "-H", name+": "+header.Get(name))
		}
		samplers = append(samplers, func() float64 {
			report := must(exec.Command("wrk", args...).Output())
			rate := wrkRate.FindSubmatch(report)
			if rate == nil || wrkFaults.Match(report) {
				check(errors.New(string(report)))
			}
			return must(strconv.ParseFloat(string(rate[1]), 64))
		})
	}
	return inTurn(turns, samplers...)
}

// checkCoding makes sure that the server sends a body which decodes, in gzip if that is wanted.
func checkCoding(server *httptest.Server, coding string) {
	response := must(server.Client().Get(server.URL + target))
	defer response.Body.Close()
	if body := must(io.ReadAll(response.Body)); len(body) < kib || body[0] != '[' || response.Uncompressed != (coding == "gzip") {
		check(fmt.Errorf("a wrong response, with the headers %v", response.Header))
	}
}
