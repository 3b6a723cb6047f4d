package suite

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"html/template"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

func randomBody(seed uint64, size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, seed))).Read(body)
	return body
}

func TestHitIsByteIdentical(t *testing.T) {
	content := randomBody(1, 100_000)
	text, file := string(content), filepath.Join(t.TempDir(), "content.bin")
	require.NoError(t, os.WriteFile(file, content, 0o600))
	page := template.Must(template.New("page").Parse(`<html>{{range .}}<p>{{.}}</p>{{end}}</html>`))

	writers := map[string]handler{
		"write":    func(c *call) { _, _ = c.w.Write(content) },
		"string":   func(c *call) { _, _ = io.WriteString(c.w, text) },
		"copy":     func(c *call) { _, _ = io.Copy(c.w, struct{ io.Reader }{bytes.NewReader(content)}) },
		"file":     func(c *call) { http.ServeFile(c.w, c.r, file) },
		"template": func(c *call) { _ = page.Execute(c.w, []string{"a < b", "é"}) },
		"empty":    func(c *call) { _, _ = c.w.Write(nil) },
		"reused-buffer": func(c *call) {
			buffer := make([]byte, 1000)
			for chunk := range slices.Chunk(content, len(buffer)) {
				_, _ = c.w.Write(buffer[:copy(buffer, chunk)])
			}
			clear(buffer)
		},
		"flushed": func(c *call) {
			for chunk := range slices.Chunk(content, 30_000) {
				_, _ = c.w.Write(chunk)
				_ = http.NewResponseController(c.w).Flush()
			}
		},
		"framework": func(c *call) {
			switch {
			case c.gin != nil:
				c.gin.Data(http.StatusOK, "image/png", content)
			case c.echo != nil:
				c.err = c.echo.File(file)
			case c.echo5 != nil:
				c.err = c.echo5.FileFS(filepath.Base(file), os.DirFS(filepath.Dir(file)))
			default:
				http.ServeContent(c.w, c.r, "a.png", time.Time{}, bytes.NewReader(content))
			}
		},
	}
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		for name, h := range writers {
			a.handle(http.MethodGet, "/bare/"+name, h)
			a.get("/cached/"+name, h)
		}
		for name := range writers {
			want := a.fetch("/bare/" + name)
			for _, hit := range []bool{false, true} {
				got := a.fetch("/cached/" + name)
				assert.Equal(t, hit, got.hit(), name)
				assert.Equal(t, sha256.Sum256([]byte(want.body)), sha256.Sum256([]byte(got.body)), name)
				assert.Equal(t, want.header["Content-Type"], got.header["Content-Type"], name)
			}
		}
	})
}

func TestEveryFinishedBodyVerifiesWhileCallersCancel(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		const keys, callers, size = 50, 20, 64 << 10
		a := e.app(core.Config{})
		a.get("/{id}", func(c *call) {
			id, _ := strconv.ParseUint(c.param("id"), 10, 64)
			for chunk := range slices.Chunk(randomBody(id, size), size/8) {
				if time.Sleep(time.Millisecond); c.r.Context().Err() != nil {
					return
				}
				if _, _ = c.w.Write(chunk); id%2 == 0 {
					_ = http.NewResponseController(c.w).Flush()
				}
			}
		})

		random := rand.New(rand.NewPCG(1, 2))
		var all sync.WaitGroup
		var cancelled atomic.Int64
		for id := range uint64(keys) {
			want := sha256.Sum256(randomBody(id, size))
			for caller := range callers {
				delay, patience := time.Duration(random.IntN(12))*time.Millisecond, time.Duration(random.IntN(6))*time.Millisecond
				all.Go(func() {
					time.Sleep(delay)
					p, cancels := a.beginFetch(fmt.Sprint("/", id)), caller%3 == 0
					if cancels {
						time.Sleep(patience)
						p.leave()
					}
					if got := <-p.reply; cancels && got.err != nil {
						cancelled.Add(1)
					} else if assert.NoError(t, got.err) {
						assert.Equal(t, want, sha256.Sum256([]byte(got.body)), "key %d: %s", id, got.cacheStatus())
					}
				})
			}
		}
		all.Wait()
		assert.Greater(t, cancelled.Load(), int64(keys))
	})
}

func TestBodyShorterThanItsLengthIsNotStored(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/a", h.handle)
		both := a.boardedMany(2, "/a")
		h.end(1, plainOK("half", "Content-Length: 8"))
		require.ErrorIs(t, a.replyNow(both[0]).err, io.ErrUnexpectedEOF, "as it would be with no cache")
		h.end(2, plainOK("complete"))
		assert.Equal(t, "complete", a.replyNow(both[1]).body)
	})
}

func TestFailureAfterTheStatusIsNotStored(t *testing.T) {
	recovery := stockRecovery()
	recovery.http = middleware(func(c *call, next func()) { // without chi's logger, which drops a second status
		defer func() {
			if recover() != nil {
				c.w.WriteHeader(http.StatusInternalServerError)
			}
		}()
		next()
	}).http
	for name, fail := range map[string]handler{
		"http.Error":      func(c *call) { http.Error(c.w, "the template failed", http.StatusInternalServerError) },
		"recovered panic": func(*call) { panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{})
				a.handle(http.MethodGet, "/a", func(c *call) {
					c.text(http.StatusOK, "first half, ")
					if c.r.Header.Get("X-Fail") != "" {
						fail(c)
						return
					}
					_, _ = io.WriteString(c.w, "second half")
				}, a.route(), recovery)

				assert.Equal(t, "error", a.fetch("/a", "X-Fail: 1").detail())
				assert.Equal(t, "first half, second half", a.fetch("/a").body)
			}, func(e env) bool { return e.framework != onEcho || name == "http.Error" }) // Echo's Recover hides the panic
		})
	}
}
