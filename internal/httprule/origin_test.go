package httprule

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// header reads lines such as "Age: 5".
func header(text string) http.Header {
	h := http.Header{}
	for _, line := range lines(text) {
		name, value, _ := strings.Cut(line, ":")
		h.Add(name, Trim(value))
	}
	return h
}

func dated(offset time.Duration) string { return today.Add(offset).Format(http.TimeFormat) }

func termsOf(status int, text string) Terms {
	return OriginTerms(status, header(text), []string{"Near", "Far"}, today, today)
}

func TestLifetimeComesFromTheFirstSource(t *testing.T) {
	sources := []string{
		"Near: max-age=1", "Far: max-age=2", "Cache-Control: s-maxage=3", "Cache-Control: max-age=4",
		"Expires: " + dated(5*time.Second), "Last-Modified: " + dated(-time.Minute),
	}
	for i := range sources {
		terms := termsOf(http.StatusOK, strings.Join(sources[i:], "\n"))
		assert.True(t, terms.HasLifetime, sources[i])
		assert.Equal(t, time.Duration(i+1)*time.Second, terms.Lifetime, sources[i])
	}
	assert.False(t, termsOf(http.StatusOK, "Date: "+dated(0)).HasLifetime)
	assert.False(t, termsOf(http.StatusOK, "Far: public\nExpires: "+dated(time.Hour)).HasLifetime)
}

func TestAgeIsTheLargerOfTwoEstimates(t *testing.T) {
	const delay = 2 * time.Second
	for text, want := range map[string]time.Duration{
		"Age: 10":                               10*time.Second + delay,
		"Date: " + dated(time.Hour):             delay,
		"Age: 10\nDate: " + dated(-time.Minute): time.Minute,
		"Age: 90\nDate: " + dated(-time.Minute): 90*time.Second + delay,
		"Date: Mon, 01 Jan 0001 00:00:00 GMT":   maxDelta * time.Second,
	} {
		assert.Equal(t, want, OriginTerms(http.StatusOK, header(text), nil, today.Add(-delay), today).Age, text)
	}
	late := today.Add(900 * time.Millisecond)
	assert.Zero(t, OriginTerms(http.StatusOK, header("Date: "+dated(0)), nil, late, late).Age, "Date has no fraction")
}

func TestStorableStatuses(t *testing.T) {
	assert.True(t, termsOf(http.StatusGone, "Etag: x").Storable)
	assert.False(t, termsOf(http.StatusFound, "Last-Modified: "+dated(-time.Hour)).Storable)
	assert.True(t, termsOf(http.StatusFound, "Cache-Control: public").Storable)
	assert.True(t, termsOf(http.StatusFound, "Expires: 0").Storable)
}

func TestMustUnderstandDecidesInPlaceOfNoStore(t *testing.T) {
	for status, stored := range map[int]bool{200: true, 503: true, 299: false, 429: false} {
		assert.Equal(t, stored, !termsOf(status, "Cache-Control: no-store, must-understand").NoStore, status)
		assert.Equal(t, stored, !termsOf(status, "Cache-Control: must-understand").NoStore, status)
	}
}

func TestWhatDirectivesForbidAndAllow(t *testing.T) {
	for field, want := range map[string]struct{ forbidsStale, sharesAuthorized bool }{
		"max-age=1": {}, `no-cache="x-a"`: {}, "public": {false, true}, "no-cache": {true, false},
		"proxy-revalidate": {true, false}, "must-revalidate": {true, true}, "s-maxage=1": {true, true},
	} {
		d := ParseDirectives(lines(field))
		assert.Equal(t, want.forbidsStale, d.ForbidsStale(), field)
		assert.Equal(t, want.sharesAuthorized, d.SharesAuthorized(), field)
	}
}
