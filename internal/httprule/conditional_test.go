package httprule

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestMatchesETag(t *testing.T) {
	for _, c := range []struct {
		field, etag string
		want        bool
	}{
		{`"a"`, `"a"`, true},
		{`W/"a"`, `"a"`, true},
		{`"a"`, `W/"a"`, true},
		{`"x" ,"y"` + "\n" + `, "a"`, `"a"`, true},
		{`"x\", "a"`, `"a"`, true},
		{`"a,b"`, `"a,b"`, true},
		{"*", "", true},
		{`"*"`, `"a"`, false},
		{`"x,*,y"`, `"a"`, false},
		{`"A"`, `"a"`, false},
		{"a", `"a"`, false},
		{",", "", false},
		{"W/", "", false},
	} {
		assert.Equal(t, c.want, MatchesETag(lines(c.field), c.etag), c)
	}
}

func TestNotModified(t *testing.T) {
	const earlier, modified, later = "Mon, 04 Mar 2030 11:59:59 GMT", "Mon, 04 Mar 2030 12:00:00 GMT", "Mon Mar  4 12:00:01 2030"
	for since, want := range map[string]bool{earlier: false, modified: true, later: true, "yesterday": false} {
		assert.Equal(t, want, NotModified(http.Header{"If-Modified-Since": {since}}, `"a"`, lines(modified)), since)
	}
	assert.False(t, NotModified(http.Header{"If-Modified-Since": {later}}, `"a"`, nil))
	assert.False(t, NotModified(http.Header{"If-None-Match": {`"b"`}, "If-Modified-Since": {later}}, `"a"`, lines(modified)))
	assert.True(t, NotModified(http.Header{"If-None-Match": {`"a"`}, "If-Modified-Since": {earlier}}, `"a"`, lines(modified)))
}

func TestRangeTooLong(t *testing.T) {
	most := "bytes=0-0" + strings.Repeat(",0-0", MaxRanges-1)
	assert.False(t, RangeTooLong(lines(most)))
	assert.True(t, RangeTooLong(lines(most+",0-0")))
	assert.True(t, RangeTooLong(lines(most+"\n0-0")))

	longest := "bytes=0-" + strings.Repeat("0", MaxRangeBytes-len("bytes=0-"))
	assert.False(t, RangeTooLong(lines(longest)))
	assert.True(t, RangeTooLong(lines(longest+"0")))
}

func TestByteRanges(t *testing.T) {
	for field, want := range map[string]string{"Bytes=0-1": "bytes=0-1", "bytes=0-1\n5-": "bytes=0-1,5-", "items=0-1": "", "": ""} {
		got, ok := ByteRanges(lines(field))
		assert.Equal(t, want, got, field)
		assert.Equal(t, want != "", ok, field)
	}
}

func TestCompareValidators(t *testing.T) {
	const march, april = "Last-Modified: Mon, 04 Mar 2030 12:00:00 GMT", "Last-Modified: Thu, 04 Apr 2030 12:00:00 GMT"
	for _, c := range []struct {
		a, b        string
		same, known bool
	}{
		{"Etag: \"a\"\n" + march, "Etag: W/\"a\"\n" + april, true, true},
		{"Etag: \"a\"\n" + march, "Etag: \"b\"\n" + march, false, true},
		{"Etag: \"a\"\n" + march, "Last-Modified: Mon Mar  4 12:00:00 2030", true, true},
		{march, april, false, true},
		{`Etag: "a"`, march, false, false},
		{"", "", false, false},
	} {
		same, known := CompareValidators(header(c.a), header(c.b))
		assert.Equal(t, [2]bool{c.same, c.known}, [2]bool{same, known}, c)
	}
}
