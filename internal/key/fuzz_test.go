package key

import (
	"bufio"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// fuzzedKey returns the key of a request as a server would have parsed it, or a nil request.
func fuzzedKey(b *Builder, host, target string) (string, *http.Request) {
	if strings.ContainsAny(host+target, " \r\n") {
		return "", nil
	}
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("GET " + target + " HTTP/1.1\r\nHost: " + host + "\r\n\r\n")))
	if err != nil || !b.Start(r, &Filter{}) {
		return "", nil
	}
	return string(b.Finish()), r
}

// readQuery is what the most tolerant handler can see: decoded values by name, and the pairs that do
// not parse as they were typed.
func readQuery(query string) (values url.Values, unparsed []string) {
	values = url.Values{}
	for pair := range strings.SplitSeq(query, "&") {
		one, err := url.ParseQuery(pair)
		if err != nil {
			unparsed = append(unparsed, pair)
		}
		for name := range one {
			values.Add(name, one.Get(name))
		}
	}
	slices.Sort(unparsed)
	return values, unparsed
}

func FuzzQuery(f *testing.F) {
	for _, pair := range [][2]string{
		{"a=1&b=2", "b=2&a=1&"}, {"a=1&a=2", "a=2&a=1"}, {"p[n]=a+b", "p%5bn%5D=a%20b"}, {"a", "a="}, {"a=%26b", "a=&b"},
		{"q=1;2", "q=1%3B2"}, {"q=%zz", "q=%25zz"}, {"token=x", "%74oken=x"}, {"token=x;", "token=y;"}, {"é=%", "%C3%A9=%"},
	} {
		f.Add(pair[0], pair[1])
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		var b Builder
		a, ra := fuzzedKey(&b, "h", "/?"+first)
		z, rz := fuzzedKey(&b, "h", "/?"+second)
		if ra == nil || rz == nil {
			return
		}
		valuesA, unparsedA := readQuery(first)
		valuesZ, unparsedZ := readQuery(second)
		alike := maps.EqualFunc(valuesA, valuesZ, slices.Equal) && slices.Equal(unparsedA, unparsedZ)
		require.True(t, alike || a != z, "both have the key %q", a)
		require.Regexp(t, `^[!$-~]+$`, a, "a key is printable, and only a digest brings a #")

		if respelled, r := fuzzedKey(&b, "h", "/?"+valuesA.Encode()); r != nil && len(unparsedA) == 0 {
			require.Equal(t, a, respelled)
		}
	})
}

func FuzzTarget(f *testing.F) {
	for _, s := range [][4]string{
		{"h", "/a%2fb", "H:80", "/a%2Fb?"}, {"h", "/a/b", "h", "/a%2Fb"}, {"h", "/é", "h", "/%C3%A9"}, {"h/a", "/b", "h", "/a/b"},
		{"x", "http://h/a", "h", "/a"}, {"h", "http://h", "h", "/"}, {"h", "*", "h", "/"}, {"h", "/a#b", "h", "/a%23b"},
		{"h:8080", "/", "h:80", "/"}, {"h", "http:/a", "h", "//a"},
	} {
		f.Add(s[0], s[1], s[2], s[3])
	}
	f.Fuzz(func(t *testing.T, hostA, targetA, hostZ, targetZ string) {
		var b Builder
		a, ra := fuzzedKey(&b, hostA, targetA)
		z, rz := fuzzedKey(&b, hostZ, targetZ)
		if ra == nil || rz == nil {
			return
		}
		alone, _ := fuzzedKey(new(Builder), hostZ, targetZ)
		require.Equal(t, alone, z, "nothing is left of the key before")
		if a != z {
			return
		}
		require.True(t, strings.EqualFold(strings.TrimSuffix(ra.Host, ":80"), strings.TrimSuffix(rz.Host, ":80")), a)
		// An empty path is "/" (RFC 9110, 4.2.3).
		require.Equal(t, strings.TrimPrefix(ra.URL.Path, "/"), strings.TrimPrefix(rz.URL.Path, "/"), a)
		require.Equal(t, ra.URL.Query(), rz.URL.Query(), a)
	})
}

func FuzzVariant(f *testing.F) {
	f.Add("1, 2", "", "1,2", "")
	f.Add("1", "2", "1,2", "")
	f.Add(`"a, b"`, "x", `"a,b"`, "x")
	f.Add("a", "", "", "a")
	bare := strings.NewReplacer(" ", "", "\t", "", ",", "")
	f.Fuzz(func(t *testing.T, a1, a2, z1, z2 string) {
		digest := func(h http.Header) string {
			var b Builder
			fuzzedKey(&b, "h", "/")
			digest, _ := b.Variant(h, []string{"X-1", "X-2"}, 0)
			return string(digest)
		}
		a := digest(http.Header{"X-1": {a1}, "X-2": {a2}})
		if a == digest(http.Header{"X-1": {z1}, "X-2": {z2}}) {
			require.Equal(t, bare.Replace(a1), bare.Replace(z1))
			require.Equal(t, bare.Replace(a2), bare.Replace(z2))
		}
		require.NotEqual(t, a, digest(http.Header{"X-1": {a1}}), "an absent header is not an empty one")
		require.Equal(t, a, digest(http.Header{"X-1": {" " + a1}, "X-2": {a2}, "X-3": {z1}}))
		if !strings.Contains(a1, `"`) {
			require.Equal(t, digest(http.Header{"X-1": {a1, a2}}), digest(http.Header{"X-1": {a1 + ", " + a2}}))
		}
	})
}
