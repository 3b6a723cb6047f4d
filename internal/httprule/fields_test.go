package httprule

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestMembers(t *testing.T) {
	for field, want := range map[string][]string{
		"":               nil,
		" , \t,":         nil,
		"a,b c ,\td\n,e": {"a", "b c", "d", "e"},
		`a="1,2", b`:     {`a="1,2"`, "b"},
		`"\",", b`:       {`"\","`, "b"},
		`a\,b`:           {`a\`, "b"},
		"\"a,b\nc":       {`"a,b`, "c"},
	} {
		assert.Equal(t, want, slices.Collect(Members(lines(field))), field)
	}
	assert.True(t, HasMember(lines("a\nb, Close"), "close"))
	assert.False(t, HasMember(lines("closed"), "close"))
}

func TestIsToken(t *testing.T) {
	assert.True(t, IsToken("aZ09!#$%&'*+-.^_`|~"))
	for _, s := range []string{"", "a b", "a:", "a\x7f", "é", "\xff", `"a"`} {
		assert.False(t, IsToken(s), s)
	}
}

func distinctNames(n int) string {
	names := make([]string, n)
	for i := range names {
		names[i] = "X-" + strconv.Itoa(i)
	}
	return strings.Join(names, ",")
}

func TestVary(t *testing.T) {
	names, ok := Vary(lines("x-b, , ACCEPT\nX-B"))
	assert.True(t, ok)
	assert.Equal(t, []string{"Accept", "X-B"}, names)

	names, _ = Vary(lines(distinctNames(MaxVaryNames) + ", x-0"))
	assert.Len(t, names, MaxVaryNames)

	for _, field := range []string{"*", "a, *", "*, a", "a\n*", ", *", `"a, *`, "a b", "a;b", distinctNames(MaxVaryNames + 1)} {
		_, ok := Vary(lines(field))
		assert.False(t, ok, field)
	}
}

func TestGroups(t *testing.T) {
	for field, want := range map[string][]string{
		`"a", "B c";p=1` + "\n" + `"d\""`:    {"a", "B c", `d"`},
		`token, 1, ("a"), "", "b"`:           {"token", "b"},
		`"a", "open`:                         {"a", "open"},
		`"posts", "post:café";p=1, "\u00e9"`: {"posts", "post:café", "é"},
		"":                                   nil,
	} {
		assert.Equal(t, want, Groups(lines(field)), field)
	}
}

func TestClassifiers(t *testing.T) {
	for name, c := range map[string]struct {
		is      func(string) bool
		yes, no []string
	}{
		"Safe":         {Safe, []string{"GET", "HEAD", "OPTIONS", "TRACE", "QUERY"}, []string{"POST", "DELETE", "PURGE", "get"}},
		"HopByHop":     {HopByHop, []string{"Connection", "Te", "Proxy-Authenticate"}, []string{"Via", "Www-Authenticate"}},
		"Endless":      {Endless, []string{"Text/Event-Stream; charset=utf-8", "multipart/x-mixed-replace"}, []string{"text/", ""}},
		"Compressible": {Compressible, []string{"text/html", "image/svg+xml", ""}, []string{"IMAGE/png", "application/zip"}},
	} {
		for _, s := range slices.Concat(c.yes, c.no) {
			assert.Equal(t, slices.Contains(c.yes, s), c.is(s), "%s(%q)", name, s)
		}
	}
}

func TestFirst(t *testing.T) {
	h := http.Header{"A": {"1", "2"}, "B": nil}
	assert.Equal(t, "1", First(h, "A"))
	assert.Empty(t, First(h, "B"))
}

func TestNegotiate(t *testing.T) {
	for field, want := range map[string]Coding{
		"": Identity, "deflate": Identity, "gzip;q=0": Identity, "*;q=0": Identity, "identity, gzip;q=0.9": Identity,
		"gzip;q=2": Identity, "gzip;q=0.x": Identity, "gzip;q=0.0001": Identity, "gzip;level=1": Identity,
		"GZIP": Gzip, "x-gzip": Gzip, "identity, gzip": Gzip, "gzip ; Q=0.001": Gzip, "br;q=0.5, gzip;q=0.51": Gzip,
		"gzip\nzstd": Zstd, "*, br;q=0": Zstd,
		"br, zstd, gzip": Brotli, "*": Brotli,
	} {
		assert.Equal(t, want, Negotiate(lines(field)), field)
	}
}

func TestHidesHeader(t *testing.T) {
	for request, want := range map[string]bool{
		"Connection: close, x-a\nX-A: 1":                                         true,
		"Connection: close, x-a\nX-B: 1":                                         false,
		"Connection: keep-alive, TE\nKeep-Alive: 5\nTe: trailers":                false,
		"Connection: Upgrade, HTTP2-Settings\nUpgrade: h2c\nHttp2-Settings: AAM": false,
	} {
		assert.Equal(t, want, HidesHeader(header(request)), request)
	}
}
