package suite

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// freshnessTable maps a response's header lines to the seconds for which it is reused.
type freshnessTable map[string]int

func (table freshnessTable) check(t *testing.T, options ...core.Option) {
	t.Helper()
	eachOrigin(t, func(_ *testing.T, o *originRig) {
		for headers, seconds := range table {
			o.assertFreshFor(seconds, http.StatusOK, headerLines(headers)...)
		}
	}, options...)
}

func TestOriginFreshnessLifetime(t *testing.T) {
	freshnessTable{
		"Cache-Control: max-age=40":                           40,
		"Cache-Control: max-age=0|Expires: {+40}":             0,
		"Cache-Control: max-age=40|Expires: {-40}":            40,
		"Cache-Control: max-age=40|Expires: never":            40,
		"Cache-Control: max-age=40, s-maxage=10":              10,
		"Cache-Control: s-maxage=90|Cache-Control: max-age=0": 90,
		"Cache-Control: max-age=40, must-revalidate":          40,
		"Cache-Control: max-age=40, proxy-revalidate":         40,
		"Cache-Control: max-age=40|Pragma: no-cache":          40,
		"Cache-Control: max-age=40, no-cache|Expires: {+40}":  0,
		"Expires: {+40}":                                       40,
		"Expires: {+0}":                                        0,
		"Expires: {-40}":                                       0,
		"Expires: {+40}|Date: today":                           40,
		"Expires: {+540}|Date: {+500}":                         40,
		"Expires: {+40}|Date: {+50}":                           0,
		"Last-Modified: {-400}":                                40,
		"Last-Modified: {-4000000}":                            24 * 60 * 60,
		"Last-Modified: {+400}":                                0,
		"Last-Modified: last week":                             0,
		"Last-Modified: {-400}|Expires: 0":                     0,
		"Last-Modified: {-400}|Cache-Control: max-age=5":       5,
		"Last-Modified: {-400}|Cache-Control: max-age=unknown": 0,
	}.check(t)
}

func TestOriginHasNoDefaultLifetime(t *testing.T) {
	freshnessTable{
		"":                          0,
		`Etag: "a"`:                 0,
		"Cache-Control: public":     0,
		"Cache-Control: max-age=40": 40,
	}.check(t, core.TTL(time.Hour), core.StaleWhileRevalidate(time.Hour), core.Statuses(http.StatusGone))
}

func TestOriginAgeCountsAgainstTheLifetime(t *testing.T) {
	table := freshnessTable{
		"Expires: {+40}|Age: 15":                25,
		"Expires: {+40}|Date: {-20}":            40,
		"Expires: {+40}|Date: {-20}|Age: 50":    10,
		"Expires: {+40}|Date: {+20}|Age: 25":    0,
		"Last-Modified: {-400}|Age: 15":         25,
		"Cache-Control: max-age=40|Date: {-15}": 25,
		"Cache-Control: max-age=40|Date: {+15}": 40,
	}
	for age, seconds := range map[string]int{
		"15": 25, "40": 0, "4294967297": 0, strings.Repeat("9", 30): 0, "15, 0": 25, "0, 15": 40, "15|Age: 0": 25,
		"-15": 40, "15.0": 40, "old": 40, "": 40,
	} {
		table["Cache-Control: max-age=40|Age: "+age] = seconds
	}
	table.check(t)
}

func TestOriginCacheControlSyntax(t *testing.T) {
	table := freshnessTable{}
	for field, seconds := range map[string]int{
		"MAX-AGE=040": 40, `max-age="40"`: 40, ",, max-age=40 ,": 40, "max-age=40, max-age=5": 40,
		"immutable, ext=1, max-age=40": 40, `ext="max-age=5, no-store", max-age=40`: 40, `ext="\", private", max-age=40`: 40,
		"max-age=-40": 0, "max-age=40.0": 0, "max-age='40'": 0, "max-age = 40": 0, "max-age": 0, "x-max-age=40": 0,
		"max-age=40, s-maxage=soon": 0, "max-age=40, private; no-transform": 0, `max-age=40, ext="open, no-store`: 0,
	} {
		table["Cache-Control: "+field] = seconds
	}
	table.check(t)
}

func TestOriginExpiresSyntax(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for expires, fresh := range map[string]bool{
			"Tue, 05 Mar 2041 06:07:08 GMT": true, "Tuesday, 05-Mar-41 06:07:08 GMT": true, "Tue Mar  5 06:07:08 2041": true,
			"tUE, 05 mAR 2041 06:07:08 gmt": true, "Fri, 31 Dec 9999 23:59:59 GMT": true,
			"Tue, 05 Mar 2041 06:07:08 UTC": false, "Tuesday, 05-Mar-41 06:07:08 EST": false, "Tue, 05 Mar 2041 6:07:08 GMT": false,
			"Tue, 05 Mar 41 06:07:08 GMT": false, "Tue, 05  Mar 2041 06:07:08 GMT": false, "Sat, 30 Feb 2041 06:07:08 GMT": false,
			"0": false, "": false, "{+40}|Expires: {+50}": false,
		} {
			o.page(http.StatusOK, headerLines("Last-Modified: {-4000}|Expires: "+expires)...)
			o.read()
			assert.Equal(t, fresh, o.reuses(), expires)
		}
	})
}

func TestOriginHugeLifetimesDoNotOverflow(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, n := range []string{"2147483648", "9223372037", "18446744073709551617"} {
			o.page(http.StatusOK, "Cache-Control: max-age="+n+", stale-while-revalidate="+n+", stale-if-error="+n, `Etag: "a"`)
			o.read()
			time.Sleep(48 * time.Hour)
			assert.Equal(t, "hit", o.read().cacheStatus(), n)
		}
	})
}

func TestOriginStatuses(t *testing.T) {
	guessable := []int{200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501}
	others := []int{201, 202, 299, 302, 303, 307, 400, 401, 403, 499, 500, 502, 503, 504, 599}
	eachOrigin(t, func(_ *testing.T, o *originRig) {
		for _, status := range guessable {
			o.assertFreshFor(40, status, "Last-Modified: {-400}")
		}
		for _, status := range others {
			o.assertFreshFor(0, status, "Last-Modified: {-400}")
			o.assertFreshFor(40, status, "Last-Modified: {-400}", "Cache-Control: public")
			o.assertFreshFor(40, status, "Expires: {+40}")
		}
		for _, status := range []int{206, 304, 412, 416} {
			o.assertFreshFor(0, status, "Cache-Control: max-age=40")
		}
		o.assertFreshFor(40, http.StatusNotFound, "Cache-Control: max-age=40, no-store, must-understand")
		o.assertFreshFor(0, 299, "Cache-Control: max-age=40, no-store, must-understand")
		o.assertFreshFor(0, 299, "Cache-Control: max-age=40, must-understand")
	})
}

func TestOriginTargetedFields(t *testing.T) {
	freshnessTable{
		"Cdn-Cache-Control: max-age=40|Cache-Control: s-maxage=5":      40,
		"Cdn-Cache-Control: max-age=5|Cache-Control: max-age=40":       5,
		"Cdn-Cache-Control: ext, max-age=40;p|Cache-Control: no-store": 40,
		"Cdn-Cache-Control: max-age=40|Expires: 0|Age: 15":             25,
		"Cdn-Cache-Control: max-age=40|Edge-Cache-Control: max-age=9":  9,
		"Cdn-Cache-Control: max-age=40|Edge-Cache-Control: ?":          40,
		"Cdn-Cache-Control: none|Expires: {+40}":                       0,
		"Cdn-Cache-Control: no-store|Cache-Control: max-age=40":        0,
		"Cdn-Cache-Control: private, max-age=40":                       0,
		"Cdn-Cache-Control: no-cache, max-age=40":                      0,
		`Cdn-Cache-Control: max-age="40"|Last-Modified: {-400}`:        0,
		"Cdn-Cache-Control: max-age=5, ?|Cache-Control: max-age=40":    40,
		"Cdn-Cache-Control: |Cache-Control: max-age=40":                40,
		"Unlisted-Cache-Control: no-store|Cache-Control: max-age=40":   40,
	}.check(t, core.TargetedFields("edge-cache-control", "CDN-Cache-Control"))

	t.Run("unlisted", func(t *testing.T) { freshnessTable{"Cdn-Cache-Control: max-age=40": 0}.check(t) })
}

func TestOriginAgeAndDateOfAHit(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.page(http.StatusOK, "Cache-Control: max-age=100", "Age: 20")
		o.slowed(3 * time.Second)
		miss := o.read()
		assert.Equal(t, []string{"20"}, miss.header["Age"])

		time.Sleep(10 * time.Second)
		hit := o.read()
		assert.Equal(t, []string{"33"}, hit.header["Age"], "the origin's Age, its delay and the time in the cache")
		assert.Equal(t, []string{originDate(-10)}, hit.header["Date"])

		o.page(http.StatusOK, "Cache-Control: max-age=100")
		assert.Empty(t, o.read().header["Age"], "a first-hand response has no age")
	})
}
