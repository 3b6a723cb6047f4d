package suite

import (
	"bufio"
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// chunks makes the origin flush a first line, and call rest a second later.
func (o *originRig) chunks(rest func(w http.ResponseWriter), headers ...string) {
	o.runs(func(w http.ResponseWriter, _ *http.Request) {
		setOriginHeaders(w, headers...)
		_, _ = io.WriteString(w, "first\n")
		_ = http.NewResponseController(w).Flush()
		time.Sleep(time.Second)
		rest(w)
	})
}

func lastChunk(w http.ResponseWriter) { _, _ = io.WriteString(w, "last\n") }

func TestOriginChunkedResponseIsStreamedAndStored(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		o.chunks(lastChunk, "Cache-Control: max-age=10", `Etag: "a"`)
		start := time.Now()
		response, err := o.started().client.Do(o.request(http.MethodGet, o.path, ""))
		require.NoError(t, err)
		defer response.Body.Close()
		body := bufio.NewReader(response.Body)
		line, err := body.ReadString('\n')
		require.NoError(t, err)
		assert.Equal(t, "first\n", line)
		assert.Zero(t, time.Since(start))

		waiter := o.beginFetch(o.path)
		rest, err := io.ReadAll(body)
		require.NoError(t, err)
		assert.Equal(t, "last\n", string(rest))
		assert.Equal(t, "first\nlast\n", (<-waiter.reply).body)
		hit := o.read()
		assert.Equal(t, "first\nlast\n", hit.body)
		assert.Equal(t, "1", hit.header.Get("Age"), "it ages from its header on")
		assert.Equal(t, 1, o.asked())

		time.Sleep(10 * time.Second)
		o.answers(http.StatusNotModified)
		assert.Equal(t, "first\nlast\n", o.read().body)
	})
}

func TestOriginChunkedErrorGivesWayToTheStaleCopy(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		o.stalePage("Cache-Control: stale-if-error=60")
		o.runs(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusServiceUnavailable)
			_ = http.NewResponseController(w).Flush()
			lastChunk(w)
		})
		got := o.read()
		assert.Equal(t, http.StatusOK, got.status)
		assert.Equal(t, "1", got.body)
	})
}

func TestOriginBrokenOffResponseIsNotStored(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		for _, headers := range []string{"", "Content-Length: 11"} {
			o.page(http.StatusOK)
			o.chunks(func(http.ResponseWriter) { panic(http.ErrAbortHandler) }, headerLines(headers+"|Cache-Control: max-age=60")...)
			assert.Error(t, (<-o.beginFetch(o.path).reply).err, headers)
			synctest.Wait()
			o.chunks(lastChunk)
			assert.Equal(t, "first\nlast\n", o.read().body, headers)
		}
	})
}

func TestOriginTrailersPassAndAreNotStored(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		for name, announcement := range map[string]string{"X-Sum": "Trailer: X-Sum", http.TrailerPrefix + "X-Sum": ""} {
			o.page(http.StatusOK)
			o.chunks(func(w http.ResponseWriter) { w.Header().Set(name, "7") }, headerLines(announcement+"|Cache-Control: max-age=60")...)
			for range 2 {
				got := o.read()
				assert.Equal(t, "7", got.trailer.Get("X-Sum"), name)
				assert.Empty(t, got.header["X-Sum"], name)
			}
			assert.Equal(t, 2, o.asked(), name)
		}
	})
}

func TestOriginInterimResponseIsNotStored(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		for _, status := range []int{http.StatusOK, http.StatusNotModified} {
			o.runs(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Link", "</app.css>; rel=preload")
				w.WriteHeader(http.StatusEarlyHints)
				w.Header().Del("Link")
				setOriginHeaders(w, "Cache-Control: max-age=10", `Etag: "a"`)
				w.WriteHeader(status)
				lastChunk(w)
			})
			assert.Equal(t, "last\n", o.read().body, status)
			hit := o.read()
			assert.True(t, hit.hit(), status)
			assert.Equal(t, http.StatusOK, hit.status)
			assert.Equal(t, "last\n", hit.body, status)
			assert.Empty(t, hit.header["Link"], status)
			time.Sleep(10 * time.Second)
		}
	})
}

func TestOriginStatusAfterAnInterimResponse(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		o.runs(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusEarlyHints)
			setOriginHeaders(w, "Cache-Control: max-age=10")
			w.WriteHeader(http.StatusNotFound)
			lastChunk(w)
		})
		assert.Equal(t, http.StatusNotFound, o.read().status)
		assert.Equal(t, http.StatusNotFound, o.read().status)
		assert.Equal(t, 1, o.asked())
	})
}

func TestOriginHeaderThatTheProxyDropsChoosesNoVariant(t *testing.T) {
	eachProxiedOrigin(t, func(t *testing.T, o *originRig) {
		o.runs(func(w http.ResponseWriter, r *http.Request) {
			setOriginHeaders(w, "Cache-Control: max-age=60", "Vary: Accept-Language")
			_, _ = io.WriteString(w, "language "+r.Header.Get("Accept-Language"))
		})
		assert.Equal(t, "language ", o.read("Accept-Language: fr", "Connection: accept-language").body)
		assert.Equal(t, "language fr", o.read("Accept-Language: fr").body)
	})
}

func TestOriginEmptyResponseIsStored(t *testing.T) {
	eachOrigin(t, func(t *testing.T, o *originRig) {
		o.runs(func(w http.ResponseWriter, _ *http.Request) {
			setOriginHeaders(w, "Cache-Control: max-age=60", "Content-Length: 0")
			w.WriteHeader(http.StatusOK)
		})
		o.read()
		assert.True(t, o.reuses())
	})
}
