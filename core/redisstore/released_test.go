package redisstore_test

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/internal/test/redistest"
)

// firstRelease is the commit whose instances may run beside this one's.
const firstRelease = "178242f"

// buildReleased builds testdata/released in a copy of that commit.
func buildReleased(t *testing.T) (program string) {
	dir := t.TempDir()
	archive := filepath.Join(dir, "release.tar")
	if output, err := exec.Command("git", "-C", "../..", "archive", "-o", archive, firstRelease).CombinedOutput(); err != nil {
		t.Skipf("the history lacks commit %s: %v: %s", firstRelease, err, output)
	}
	require.NoError(t, os.CopyFS(filepath.Join(dir, "released"), os.DirFS("testdata/released")))
	program = filepath.Join(dir, "instance")
	for _, args := range [][]string{{"tar", "-xf", archive}, {"go", "build", "-buildvcs=false", "-o", program, "./released"}} {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOFLAGS=", "GOWORK=off")
		output, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	return program
}

// startReleased runs that program. The instance that it returns can only read and write.
func (db *database) startReleased(t *testing.T, program string, server *redistest.Server) *instance {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /items/{id}", db.serveRead)
	mux.HandleFunc("PUT /items/{id}", db.serveWrite)
	database := httptest.NewServer(mux)
	t.Cleanup(database.Close)

	cmd := exec.Command(program, server.Addr, database.URL)
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		assert.NoError(t, input.Close())
		assert.NoError(t, cmd.Wait())
	})
	line, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err)
	target, err := url.Parse(strings.TrimSpace(line))
	require.NoError(t, err)

	transport := &http.Transport{MaxIdleConnsPerHost: stressWorkers, DisableCompression: true}
	t.Cleanup(transport.CloseIdleConnections)
	return &instance{t: t, handler: &httputil.ReverseProxy{Transport: transport, Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = r.In.Host
	}}}
}

func TestBesideTheFirstRelease(t *testing.T) {
	redistest.Need(t)
	program := buildReleased(t)
	start := func(t *testing.T, version string) (db *database, old, next *instance) {
		server, db := redistest.Start(t), &database{release: version}
		return db, db.startReleased(t, program, server), db.start(t, connect(t, server.Addr), patient, core.TTL(time.Hour))
	}

	t.Run("its entries still hit", func(t *testing.T) {
		db, old, next := start(t, "")
		old.write(1)
		old.awaitHit(1)
		db.versions[1].Store(7) // which only a handler would show
		assert.Equal(t, answer{1, "hit"}, next.read(1))
		next.write(2)
		assert.Equal(t, answer{1, "hit"}, next.read(1))
		assert.Equal(t, answer{1, "hit"}, old.read(1))
	})

	t.Run("both keep hitting", func(t *testing.T) {
		db, old, next := start(t, "")
		for range 3 {
			next.read(1)
			old.read(1)
		}
		reads := db.reads.Load()
		for range 10 {
			assert.True(t, next.read(1).hit())
			assert.True(t, old.read(1).hit())
		}
		assert.Equal(t, reads, db.reads.Load())
	})

	for _, version := range []string{"", "next"} {
		t.Run(fmt.Sprintf("each honours the other's writes, with Version %q", version), func(t *testing.T) {
			_, old, next := start(t, version)
			for _, writer := range []*instance{old, next, next, old, old, next} {
				old.awaitHit(1)
				next.awaitHit(1)
				written := writer.write(1)
				assert.Equal(t, written, next.read(1).version)
				assert.Equal(t, written, old.read(1).version)
			}
		})

		t.Run(fmt.Sprintf("and Delete, with Version %q", version), func(t *testing.T) {
			db, old, next := start(t, version)
			for _, remove := range []func(){
				func() {
					old.handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/delete/1", nil))
				},
				func() {
					_, err := next.Delete(t.Context(), core.URL("http://example.com/items/1"))
					require.NoError(t, err)
				},
			} {
				old.awaitHit(1)
				next.awaitHit(1)
				changed := db.versions[1].Add(1)
				remove()
				assert.Equal(t, changed, next.read(1).version)
				assert.Equal(t, changed, old.read(1).version)
			}
		})
	}

	t.Run("its write after an arrival counts", func(t *testing.T) {
		for _, followed := range []bool{false, true} {
			db, old, next := start(t, "")
			next.write(1)
			reached, release := db.holdNextArrival()
			early := next.beginRead(1)
			<-reached
			written := old.write(1)
			if followed {
				next.write(2)
			}
			release()
			assert.Equal(t, answer{1, "fwd=uri-miss; detail=invalidated"}, <-early)
			assert.Equal(t, answer{written, "fwd=uri-miss; stored"}, next.read(1))
		}
	})

	t.Run("no old read in a mixed fleet", func(t *testing.T) {
		server, db := redistest.Start(t), new(database)
		s := stress{instances: [3]*instance{
			db.startReleased(t, program, server), db.start(t, connect(t, server.Addr), patient), db.start(t, connect(t, server.Addr), patient),
		}}
		s.run(func() bool { return s.operations.Load() < 5000 })
		assert.Zero(t, s.old.Load())
		assert.Greater(t, s.hits.Load(), int64(2500))
	})
}
