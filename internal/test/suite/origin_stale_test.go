package suite

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

var forbidStale = []string{"must-revalidate", "proxy-revalidate", "no-cache", "s-maxage=10"}

func TestOriginStaleWhileRevalidate(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for status, body := range map[int]string{http.StatusOK: "2", http.StatusNotModified: "1"} {
			o.stalePage("Cache-Control: stale-while-revalidate=30", `Etag: "a"`)
			time.Sleep(29 * time.Second)
			o.answers(status, "Cache-Control: max-age=60")
			o.slowed(time.Second / 2)
			for range 3 {
				stale := o.read()
				assert.Equal(t, "stale", stale.detail())
				assert.Equal(t, "39", stale.header.Get("Age"))
			}
			assert.Equal(t, `"a"`, o.lastAsked().Get("If-None-Match"))
			time.Sleep(2 * time.Second)
			refreshed := o.read()
			assert.Equal(t, "hit", refreshed.cacheStatus())
			assert.Equal(t, body, refreshed.body)
			assert.Equal(t, 2, o.asked())
		}

		o.stalePage("Cache-Control: stale-while-revalidate=30")
		time.Sleep(30 * time.Second)
		assert.Equal(t, "2", o.read().body, "the window is over")

		o.stalePage("Cache-Control: stale-while-revalidate=30")
		o.answers(http.StatusOK, "Cache-Control: no-store")
		assert.Equal(t, "1", o.read().body)
		assert.Equal(t, "3", o.read().body, "the refresh has ended the entry")
	})
}

func TestOriginStaleIfError(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, status := range []int{500, 502, 503, 504} {
			o.stalePage("Cache-Control: stale-if-error=30")
			o.answers(status, "Cache-Control: no-store", "Retry-After: 5")
			time.Sleep(29 * time.Second)
			stale := o.read()
			assert.Equal(t, "1", stale.body, status)
			assert.Equal(t, "stale-if-error", stale.detail(), status)
			assert.Equal(t, "39", stale.header.Get("Age"), status)
			assert.Empty(t, stale.header["Retry-After"], status)
			time.Sleep(time.Second)
			assert.Equal(t, status, o.read().status)
		}

		o.stalePage("Cache-Control: stale-if-error=30")
		o.answers(http.StatusNotFound)
		assert.Equal(t, http.StatusNotFound, o.read().status)
		o.goesDown()
		assert.Equal(t, http.StatusBadGateway, o.read().status, "what is gone does not come back")
	})
}

func TestOriginUnreachable(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.stalePage()
		for status, want := range map[int]int{500: 500, 502: 200, 503: 503, 504: 200} {
			o.answers(status)
			assert.Equal(t, want, o.read().status, status)
		}
		o.goesDown()
		time.Sleep(time.Hour - time.Second)
		assert.Equal(t, "1", o.read().body)
		time.Sleep(time.Second)
		assert.Equal(t, http.StatusBadGateway, o.read().status)

		for _, headers := range []string{"", "Cache-Control: max-age=0", "Expires: 0"} {
			o.page(http.StatusOK, headerLines(headers+`|Etag: "a"`)...)
			o.read()
			o.goesDown()
			assert.Equal(t, http.StatusBadGateway, o.read().status, "%q was never fresh", headers)
		}
	})
}

func TestOriginUnreachableWithWaiters(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.stalePage()
		o.answers(http.StatusGatewayTimeout)
		o.slowed(time.Second)
		for _, client := range []pending{o.beginFetch(o.path), o.beginFetch(o.path), o.beginFetch(o.path)} {
			assert.Equal(t, "1", (<-client.reply).body)
		}
		assert.Equal(t, 2, o.asked())
	})
}

func TestOriginDirectivesForbidStale(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for _, directive := range forbidStale {
			for _, windows := range []string{"", ", stale-while-revalidate=60, stale-if-error=60"} {
				o.stalePage("Cache-Control: "+directive+windows, `Etag: "a"`)
				o.goesDown()
				assert.Equal(t, http.StatusBadGateway, o.read().status, directive+windows)
				assert.Equal(t, http.StatusBadGateway, o.read("Cache-Control: max-stale, stale-if-error=60").status, directive+windows)
				o.answers(http.StatusNotModified)
				assert.Equal(t, "1", o.read().body, directive+windows)
			}
		}
	}, core.HonorClient())
}

func TestOriginClientMaxStale(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for control, reused := range map[string]bool{
			"max-stale": true, "max-stale=30": true, "max-stale=10": false, "max-stale, max-age=20": false, "max-age=60": false,
		} {
			o.stalePage()
			time.Sleep(20 * time.Second)
			assert.Equal(t, reused, o.reuses("Cache-Control: "+control), control)
		}
	}, core.HonorClient())
}

func TestOriginClientMaxAgeRefusesAStaleCopy(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		for control, body := range map[string]string{"max-age=60": "2", "max-age=60, max-stale=5": "1", "ext": "1"} {
			o.stalePage("Cache-Control: stale-while-revalidate=30")
			assert.Equal(t, body, o.read("Cache-Control: "+control).body, control)
		}
	}, core.HonorClient())
}

func TestOriginClientStaleIfError(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.stalePage()
		o.answers(http.StatusInternalServerError)
		time.Sleep(20 * time.Second)
		assert.Equal(t, http.StatusOK, o.read("Cache-Control: stale-if-error=30").status)
		assert.Equal(t, http.StatusInternalServerError, o.read("Cache-Control: stale-if-error=10").status)
	}, core.HonorClient())
}
