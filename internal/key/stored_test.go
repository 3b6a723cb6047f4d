package key

import (
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// variantKey builds the key of a further variant as a route with no options does.
func variantKey(t *testing.T, b *Builder, r *http.Request, vary []string) string {
	var found Survey
	b.Scan(&found, defaultScanner, r, &CookieFilter{})
	require.True(t, b.Start(r, &Filter{}))
	b.MixCredentials(r)
	b.Finish()
	_, key := b.Variant(r.Header, vary, found.Traits)
	return string(key)
}

// A shared store holds entries under these keys, which the first release made.
func TestKeysAreThoseOfTheFirstRelease(t *testing.T) {
	var b Builder
	for _, c := range []struct {
		url    string
		header http.Header
		vary   []string
		want   string
	}{
		{"http://Shop.test:80/a?b=2&a=1", http.Header{"Accept": {"*/*"}}, nil,
			"http://shop.test/a?a=1&b=2~"},
		{"https://shop.test/a", http.Header{"X-Forwarded-Proto": {"https"}, "X-Forwarded-Port": {"443"}, "X-Forwarded-For": {"192.0.2.1"}}, nil,
			"https://shop.test/a~l-2_aIsAaDzhR8lLGEEMAy5ZjfoTGfksXsz1XCN3tZE"},
		{"http://shop.test/a", http.Header{"Forwarded": {"for=192.0.2.1;proto=https"}, "X-Url-Scheme": {"https, http"}}, nil,
			"http://shop.test/a~rtVzD2KupSaI7yfobyk9NgZ-bhmXg03XCsR4ezlXF1o"},
		{"http://shop.test/a", http.Header{"Accept-Language": {"en-GB, EN;q=0.9"}, "X-Forwarded-Host": {"a.test", "b.test"}}, []string{"Accept-Language", "Origin"},
			"http://shop.test/a~YYifIMu2AALV1LbbtahQh9h2eiIJ51wQEzciuSWiolQ"},
		{"http://shop.test/a", http.Header{"Cookie": {"id=1; b=2"}, "Authorization": {"Bearer ann"}, "x-api-key": {"k"}}, nil,
			"http://shop.test/a#VvBw_MwBfEpZDiVTPSjY32LRndKxjjLZGtDLz15pICc~"},
	} {
		r := httptest.NewRequest(http.MethodGet, c.url, nil)
		r.Header = c.header
		for range 2 { // the second digest is remembered
			assert.Equal(t, c.want, variantKey(t, &b, r, c.vary))
		}
	}
}

// The few names and values make requests that differ in little, and values that look like names.
func TestAKeyDoesNotDependOnEarlierRequests(t *testing.T) {
	names := []string{"X-Forwarded-Proto", "X-Forwarded-Port", "Forwarded", "Origin", "Hx-Request"}
	values := []string{"", "https", "X-Forwarded-Proto", "Origin", strings.Repeat("x", maxMemoLine+1)}
	urls := []string{"http://a.test/?a=1&b=2", "http://a.test/?b=2&a=1", "https://a.test/", "http://b.test/"}
	varies := [][]string{nil, {"Origin"}, {"X-Forwarded-Port"}, {"Forwarded"}, {Spelling}, {"Origin", "X-Forwarded-Proto"}}
	random := rand.New(rand.NewPCG(1, 2))
	var used Builder
	for range 20_000 {
		r := httptest.NewRequest(http.MethodGet, urls[random.IntN(len(urls))], nil)
		for range random.IntN(3) {
			r.Header.Add(names[random.IntN(len(names))], values[random.IntN(len(values))])
		}
		vary := varies[random.IntN(len(varies))]
		require.Equal(t, variantKey(t, new(Builder), r, vary), variantKey(t, &used, r, vary), "%v, by %v", r.Header, vary)
	}
}
