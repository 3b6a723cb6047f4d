package verify

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/internal/compress"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
)

func ok(body string, headers ...string) *Answer {
	h := http.Header{}
	for i := 0; i < len(headers); i += 2 {
		h.Add(headers[i], headers[i+1])
	}
	return &Answer{Status: http.StatusOK, Fields: response.FieldsOf(h), Body: []byte(body)}
}

func TestBodiesDifferByNamesThatHoldNoData(t *testing.T) {
	for _, tc := range []struct{ a, b, want string }{
		{`{"a":1,"b":[1,2]}`, ` {"b":[1, 2], "a":1}`, ""},
		{`{"price":1,"stock":2}`, `{"price":3,"stock":2}`, "price"},
		{`{"id":9007199254740992}`, `{"id":9007199254740993}`, "id"},
		{`{"a":null}`, `{}`, "a"},
		{`{"name":"x"}`, `{"name":"x","bio":"y"}`, "bio"},
		{`{"post":{"id":1,"author":{"id":2,"name":"x"}}}`, `{"post":{"id":1,"author":{"id":2,"name":"y"}}}`, "post.author.name"},
		{`[{"id":1,"n":1},{"id":2,"n":1}]`, `[{"id":1,"n":2},{"id":2,"n":3}]`, "[].n"},
		{`{"posts":[{"id":1}]}`, `{"posts":[{"id":2},{"id":1}]}`, "posts[]"},
		{`{"tags":["a","b"]}`, `{"tags":["b","a"]}`, "tags[]"},
		{`[{"id":1,"n":1},{"id":2,"n":2}]`, `[{"id":2,"n":2},{"id":1,"n":5}]`, "[].n"},
		{`{"by":{"17":{"n":1}}}`, `{"by":{"17":{"n":2}}}`, "by.*.n"},
		{`{"ann@example.com":1,"total":"x"}`, `{"ann@example.com":2,"total":"x"}`, "*"},
		{`{"by":{"user-17":1}}`, `{"by":{"user-17":2}}`, "by.*"},
		{`{"by":{"a3f9c2":1}}`, `{"by":{"a3f9c2":2}}`, "by.*"},
		{`{"by":{"ann":{"n":1},"bob":{"n":1}}}`, `{"by":{"ann":{"n":2},"bob":{"n":1}}}`, "by.*.n"},
		{`{"by":{"ann":1}}`, `{"by":{"bob":1}}`, "by.*"},
		{`{"who":"ann","by":{"ann":1}}`, `{"who":"ann","by":{"ann":2}}`, "by.*"},
		{`{"sha256":"a"}`, `{"sha256":"b"}`, "sha256"},
		{`1`, `2`, "(body)"},
		{`{"a":1}`, `not JSON`, "(body)"},
		{`<p>one</p>`, `<p>two</p>`, "(body)"},
		{`a b`, `a  b`, "(body)"},
		{strings.Repeat("[", 99) + "1" + strings.Repeat("]", 99), strings.Repeat("[", 99) + "2" + strings.Repeat("]", 99), strings.Repeat("[]", maxDepth)},
	} {
		assert.Equal(t, tc.want, strings.Join(compare(ok(tc.a), ok(tc.b)).names(), " "), "%s and %s", tc.a, tc.b)
	}
}

func TestOnlyHeadersThatDescribeContentCount(t *testing.T) {
	for name, counts := range map[string]bool{
		"Location": true, "Content-Type": true, "Link": true, "X-Total-Count": true, "X-Page": true,
		"Date": false, "Etag": false, "Cache-Control": false, "X-Request-Id": false, "X-Response-Time": false,
		"X-Ratelimit-Remaining": false, "X-Served-By": false, "Traceparent": false, "Connection": false,
	} {
		assert.Equal(t, counts, len(compare(ok("", name, "a"), ok("", name, "b"))) > 0, name)
	}
	assert.Empty(t, compare(ok("", "Content-Type", "text/html"), ok("", "Content-Type", "text/html; charset=utf-8")))
	assert.Equal(t, []string{"(status)"}, compare(ok("a"), &Answer{Status: http.StatusNotFound}).names())
}

func TestEncodedBodiesAreComparedByWhatTheyHold(t *testing.T) {
	for coding := httprule.Gzip; coding < httprule.Codings; coding++ {
		encoded := ok(string(compress.Encode(coding, []byte(`{"price":1}`))), "Content-Encoding", coding.String())
		assert.Empty(t, compare(encoded, ok(`{"price":1}`)), coding)
		assert.Equal(t, []string{"price"}, compare(encoded, ok(`{"price":2}`)).names(), coding)
	}
	assert.Equal(t, []string{"(body)"}, compare(ok("a", "Content-Encoding", "gzip"), ok("b", "Content-Encoding", "gzip")).names())
}

func TestWhatDiffersBetweenFreshRunsHidesNothingElse(t *testing.T) {
	for _, format := range []string{
		`{"price":%d,"at":"%d"}`,
		`{"items":[{"price":%d,"token":"t%d"}]}`,
		`{"price":%d,"by":{"id-%d":true}}`,
		`<tr><td>%d</td><td>%d</td></tr>`,
		`price=%d at=%d`,
	} {
		page := func(price, run int) *Answer { return ok(fmt.Sprintf(format, price, run)) }
		volatile := compare(page(5, 2), page(5, 3))
		assert.Empty(t, compare(page(5, 1), page(5, 2)).without(volatile), format)
		assert.NotEmpty(t, compare(page(4, 1), page(5, 2)).without(volatile), format)
	}
}

func TestValuesMadeFromTheClockAreRecognised(t *testing.T) {
	now := time.Now()
	for value, want := range map[string]bool{
		`"` + now.Format(time.RFC3339) + `"`: true, fmt.Sprint(now.Unix()): true, fmt.Sprint(now.UnixMilli()): true,
		`"eyJhbGciOiJIUzI1NiJ9.e30.x"`: true, `"https://cdn.test/a?Expires=1"`: true, `"Ann"`: false, `1999`: false,
	} {
		assert.Equal(t, want, compare(ok(`0`), ok(value))[bodyField].clock, value)
	}
}

func FuzzCompare(f *testing.F) {
	f.Add(`{"a":[1,{"b":2}]}`, `{"a":[{"b":3},1]}`)
	f.Add(`<p>1</p>`, `<p>2</p>`)
	f.Fuzz(func(t *testing.T, a, b string) {
		assert.Empty(t, compare(ok(a), ok(a)))
		d := compare(ok(a), ok(b))
		assert.Equal(t, len(d) == 0, len(compare(ok(b), ok(a))) == 0)
		assert.Empty(t, d.without(d))
	})
}
