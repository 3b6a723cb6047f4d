package main

import (
	"bufio"
	"context"
	"encoding/base64"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
)

const (
	popularURLs = 2000
	// browsers are few because a server has just parsed the header that it passes on, which is
	// therefore in the processor's cache.
	browsers = 8
)

// browserRequest is what a proxy passes on from a browser, with room for one more header.
const browserRequest = `GET /items HTTP/1.1
Host: shop.example.com
User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/%d.0.0.0 Safari/537.36
Accept: application/json, text/plain, */*
Accept-Encoding: gzip, deflate, br, zstd
Accept-Language: en-GB,en;q=0.9
Referer: https://shop.example.com/catalogue
Sec-Fetch-Dest: empty
Sec-Fetch-Mode: cors
Sec-Fetch-Site: same-origin
Sec-Ch-Ua-Platform: "Linux"
X-Forwarded-For: 203.0.113.%d
X-Forwarded-Proto: https
X-Forwarded-Port: 443
%s

`

// A credential returns the header line that the nth browser adds, or "".
type credential func(n int) string

func anonymous(int) string { return "" }

func analyticsCookies(n int) string {
	return fmt.Sprintf("Cookie: _ga=GA1.1.%[1]d.1700000000; _ga_X1Y2Z3=GS1.1.1700000000.3.1.%[1]d.0.0.0; _fbp=fb.1.1700000000.%[1]d", 1e9+n)
}

func bearerToken(n int) string {
	token := make([]byte, 450)
	must(rand.NewChaCha8([32]byte{byte(n)}).Read(token))
	return "Authorization: Bearer " + base64.RawURLEncoding.EncodeToString(token)
}

// newBrowser parses a request as a server does, so that no two share a string.
func newBrowser(ctx context.Context, n int, sends credential) *http.Request {
	text := fmt.Sprintf(browserRequest, 120+n%20, n, sends(n))
	return must(http.ReadRequest(bufio.NewReader(strings.NewReader(text)))).WithContext(ctx)
}

func listing(n int) string { return fmt.Sprintf("%s?page=%d&category=c%d", path, n/40, n%40) }

// zipf returns a source of ranks below n, in which rank k is drawn in proportion to 1/(k+1)^exponent.
// rand.Zipf takes no exponent below 1, where those of web traffic lie.
func zipf(exponent float64, n int) func() int {
	random, upTo, total := rand.New(rand.NewPCG(7, 8)), make([]float64, n), 0.0
	for k := range upTo {
		total += math.Pow(float64(k+1), -exponent)
		upTo[k] = total
	}
	return func() int {
		rank, _ := slices.BinarySearch(upTo, random.Float64()*total)
		return rank
	}
}

// browsing returns an operation that asks for the next of the popular URLs, all of which the
// application has seen. Each URL has one browser, so that a credential adds no entries.
func (c *client) browsing(ctx context.Context, sends credential) func() {
	requests, uris := make([]*http.Request, browsers), make([]string, popularURLs)
	for n := range requests {
		requests[n] = newBrowser(ctx, n, sends)
	}
	visit := func(n int) {
		r := requests[n%browsers]
		setURI(r, uris[n])
		c.send(r)
	}
	for n := range uris {
		uris[n] = listing(n)
		visit(n)
	}
	draw, trace := zipf(1, popularURLs), make([]uint16, 1<<16)
	for i := range trace {
		trace[i] = uint16(draw())
	}
	return func() {
		c.next++
		visit(int(trace[c.next%len(trace)]))
	}
}
