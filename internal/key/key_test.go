package key

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Small alphabets make near-collisions common.
var (
	queryPieces = []string{"a", "A", "b", "%61", "=", "%3D", "%3d", "&", "%26", "+", "%20", "%2B", ";", "%3B", "%", "%25", "%zz", "é", "%C3%A9", "#", "%23", "~", "?", "token"}
	pathPieces  = []string{"a", "A", "%61", "/", "%2F", "%2f", "%25", "%3F", "%23", "#", "~", ".", ";", "é", "%C3%A9"}
)

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func compose(random *rand.Rand, pieces []string, most int) string {
	var s strings.Builder
	for range random.IntN(most + 1) {
		s.WriteString(pick(random, pieces...))
	}
	return s.String()
}

// received returns a request as a server hands it on.
func received(t *testing.T, host, target string) *http.Request {
	u, err := url.ParseRequestURI(target)
	require.NoError(t, err)
	return &http.Request{Method: http.MethodGet, Host: host, URL: u, RequestURI: target, Header: http.Header{}}
}

var defaultScanner = NewScanner(nil, nil)

// personalKey builds a key as a route with no options does.
func personalKey(t *testing.T, b *Builder, r *http.Request) string {
	b.Scan(new(Survey), defaultScanner, r, &CookieFilter{})
	require.True(t, b.Start(r, &Filter{}))
	b.MixCredentials(r)
	return string(b.Finish())
}

// spell writes text with a random choice of escapes.
func spell(random *rand.Rand, text string) string {
	var s strings.Builder
	for i := range len(text) {
		c := text[i]
		spellings := []string{fmt.Sprintf("%%%02x", c), fmt.Sprintf("%%%02X", c), url.QueryEscape(text[i : i+1])}
		if !strings.ContainsRune("&=;%+ ", rune(c)) {
			spellings = append(spellings, text[i:i+1])
		}
		s.WriteString(pick(random, spellings...))
	}
	return s.String()
}

// respell writes a query with its names interleaved at random. Each name's values keep their order.
func respell(random *rand.Rand, query url.Values) string {
	var names, pairs []string
	for _, name := range slices.Sorted(maps.Keys(query)) {
		names = append(names, slices.Repeat([]string{name}, len(query[name]))...)
	}
	random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	written := map[string]int{}
	for _, name := range names {
		pairs = append(pairs, spell(random, name)+"="+spell(random, query[name][written[name]]))
		written[name]++
	}
	return strings.Join(pairs, "&")
}

func TestOrderOfNamesAndSpellingNeverChangeTheKey(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"a", "B", "[", "]", " ", "&", "=", ";", "%", "+", "é", "\xff", "token"}
	var b Builder
	for range 2000 {
		query := url.Values{}
		for range random.IntN(40) { // a sort that is not stable shows only above a dozen
			query.Add(compose(random, pieces, 2), compose(random, pieces, 3))
		}
		other := received(t, "app.test", "/p?"+respell(random, query))
		require.Equal(t, query, other.URL.Query())
		require.Equal(t, personalKey(t, new(Builder), received(t, "app.test", "/p?"+query.Encode())), personalKey(t, &b, other), other.RequestURI)
	}
}

// appearance is what a handler can learn of a request by way of net/url, and the pairs that
// net/url drops, which other parsers read.
func appearance(r *http.Request) string {
	var unparsed, segments []string
	for pair := range strings.SplitSeq(r.URL.RawQuery, "&") {
		if _, err := url.ParseQuery(pair); err != nil {
			unparsed = append(unparsed, pair)
		}
	}
	slices.Sort(unparsed)
	path, _, _ := strings.Cut(r.RequestURI, "?")
	for segment := range strings.SplitSeq(path, "/") {
		decoded, _ := url.PathUnescape(segment)
		segments = append(segments, decoded)
	}
	var certificate []byte
	if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		certificate = r.TLS.PeerCertificates[0].Raw
	}
	return fmt.Sprintf("%t %q %q %q %q %q %q %q", r.TLS != nil, r.Host, segments, r.URL.Path, r.URL.Query(), unparsed, r.Header, certificate)
}

func TestRequestsThatAHandlerCanTellApartNeverShareAKey(t *testing.T) {
	for name, generate := range map[string]func(*testing.T, *rand.Rand) *http.Request{
		"query": func(t *testing.T, random *rand.Rand) *http.Request {
			return received(t, "app.test", "/p?"+compose(random, queryPieces, 5))
		},
		"pairs": func(t *testing.T, random *rand.Rand) *http.Request {
			return received(t, "app.test", "/p?"+compose(random, []string{"a=1&", "a=2&", "b=1&", "a=1;2&", "a=%&", "token=1&", "token=2&"}, 6))
		},
		"path": func(t *testing.T, random *rand.Rand) *http.Request {
			return received(t, pick(random, "a", "b", "a:81", "a%2F"), "/"+compose(random, pathPieces, 4)+pick(random, "", "", "?a"))
		},
		"rewrite": func(t *testing.T, random *rand.Rand) *http.Request {
			r := received(t, "app.test", "/p?"+compose(random, []string{"a=1&", "b=1&"}, 3))
			r.URL.Path, r.URL.RawQuery = pick(random, "/p", "/q", "/q/p"), compose(random, []string{"a=1&", "b=1&"}, 3)
			return r
		},
		"credentials": func(t *testing.T, random *rand.Rand) *http.Request {
			r := received(t, "app.test", "/p")
			for range random.IntN(4) {
				r.Header.Add(pick(random, "Authorization", "Cookie", "X-Api-Key"), compose(random, []string{"a", "A", ",", " ", "Cookie", "\x05\x01"}, 2))
			}
			r.TLS = pick(random, nil, &tls.ConnectionState{}, &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{Raw: []byte(pick(random, "a", "b"))}}})
			return r
		},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(2, 2))
			var b Builder
			seen, repeats := map[string]string{}, 0
			for range 20_000 {
				r := generate(t, random)
				key, looks := personalKey(t, &b, r), appearance(r)
				if earlier, ok := seen[key]; ok {
					repeats++
					require.Equal(t, earlier, looks, "both have the key %s", key)
				}
				seen[key] = looks
			}
			assert.Greater(t, repeats, 1000)
			assert.Greater(t, len(seen), 100)
		})
	}
}
