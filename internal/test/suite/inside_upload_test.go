package suite

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func TestUploadsPassThroughAndLeaveNoFiles(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		temp := t.TempDir()
		t.Setenv("TMPDIR", temp)
		files := func() int {
			entries, err := os.ReadDir(temp)
			assert.NoError(t, err)
			return len(entries)
		}
		upload := func(c *call) {
			if !assert.NoError(t, c.r.ParseMultipartForm(1)) || !assert.Equal(t, 1, files()) {
				return
			}
			if c.r.Header.Get("X-Panic") != "" {
				panic("broken")
			}
			c.text(http.StatusCreated, "%d", c.r.MultipartForm.File["file"][0].Size)
		}
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			defer func() {
				if recover() != nil {
					c.w.WriteHeader(http.StatusInternalServerError)
				}
			}()
			next()
		}))
		a.get("/files", new(counter).handle)
		a.handle(http.MethodPost, "/files", upload)
		a.handle(http.MethodPut, "/files", upload, a.route(core.Invalidates("files")))

		var body bytes.Buffer
		form := multipart.NewWriter(&body)
		file, err := form.CreateFormFile("file", "catalogue.txt")
		require.NoError(t, err)
		_, err = io.WriteString(file, catalogue)
		require.NoError(t, errors.Join(err, form.Close()))
		contentType := "Content-Type: " + form.FormDataContentType()

		for _, method := range []string{http.MethodPost, http.MethodPut} {
			a.fetch("/files")
			assert.Equal(t, fmt.Sprint(len(catalogue)), a.send(a.request(method, "/files", body.String(), contentType)).body)
			assert.False(t, a.fetch("/files").hit())
			synctest.Wait()
			require.Zero(t, files(), method)

			assert.Equal(t, 500, a.send(a.request(method, "/files", body.String(), contentType, "X-Panic: 1")).status)
			synctest.Wait()
			require.Zero(t, files(), "%s with a panic", method)
		}
	})
}
