// Package redistest starts real Redis servers for tests, on free loopback ports.
package redistest

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// RequireEnv names the variable that, when set, makes a missing tool fail a test rather than skip it.
const RequireEnv = "ROUTECACHE_REQUIRE_TOOLS"

const launchAttempts = 3

// Server is one redis-server process. It keeps nothing on disk unless told to.
type Server struct {
	// Addr is its host and port.
	Addr string

	dir  string
	args []string
	cmd  *exec.Cmd
	done chan struct{}
}

// Need skips the test if there is no redis-server, or fails it if RequireEnv is set.
func Need(t testing.TB) {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err == nil {
		return
	}
	if os.Getenv(RequireEnv) != "" {
		t.Fatalf("redis-server is not installed, and %s is set", RequireEnv)
	}
	tellOfSkips()
	t.Skip("redis-server is not installed")
}

// tellOfSkips writes to the terminal, if there is one, because go test ./... shows nothing that a
// passing package prints.
var tellOfSkips = sync.OnceFunc(func() {
	if terminal, err := os.OpenFile("/dev/tty", os.O_WRONLY, 0); err == nil {
		name := strings.TrimSuffix(filepath.Base(os.Args[0]), ".test")
		_, _ = fmt.Fprintf(terminal, "%s: skipping the Redis tests, since redis-server is not installed; -v names each\n", name)
		_ = terminal.Close()
	}
})

// Start starts a server that lives as long as the test. args are more options for it.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	Need(t)
	s, err := Launch(args...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

// Launch starts a server that the caller must close.
func Launch(args ...string) (*Server, error) {
	dir, err := os.MkdirTemp("", "redistest")
	if err != nil {
		return nil, err
	}
	s := &Server{dir: dir, args: args}
	for range launchAttempts { // another process may take the port first
		if s.Addr, err = FreeAddr(); err == nil {
			if err = s.Restart(); err == nil {
				return s, nil
			}
		}
	}
	s.Close()
	return nil, err
}

// FreeAddr returns a loopback address on which nothing listens just now.
func FreeAddr() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

// Port returns the port of Addr.
func (s *Server) Port() string { return port(s.Addr) }

func port(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }

// Restart kills the server if it runs, and starts it on the same port.
func (s *Server) Restart() error {
	s.Kill()
	config := filepath.Join(s.dir, "redis.conf") // a Sentinel insists on one
	if err := os.WriteFile(config, nil, 0o600); err != nil {
		return err
	}
	var output strings.Builder
	s.cmd = exec.Command("redis-server", append([]string{
		config, "--bind", "127.0.0.1", "--port", s.Port(), "--dir", s.dir, "--save", "", "--loglevel", "warning",
	}, s.args...)...)
	s.cmd.Stdout, s.cmd.Stderr = &output, &output
	dieWithParent(s.cmd)
	if err := s.cmd.Start(); err != nil {
		s.cmd = nil
		return err
	}
	cmd, done := s.cmd, make(chan struct{})
	s.done = done
	go func() {
		defer close(done)
		_ = cmd.Wait()
	}()

	for deadline := time.Now().Add(Patience); time.Now().Before(deadline); {
		select {
		case <-done:
			return fmt.Errorf("redis-server ended: %s", output.String())
		case <-time.After(5 * time.Millisecond):
		}
		if s.answers() {
			return nil
		}
	}
	s.Kill()
	return fmt.Errorf("redis-server did not answer: %s", output.String())
}

// answers reports whether this very process is ready on its port.
func (s *Server) answers() bool {
	conn, err := net.DialTimeout("tcp", s.Addr, time.Second)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	if _, err := conn.Write([]byte("PING\r\nINFO server\r\n")); err != nil {
		return false
	}
	lines := bufio.NewScanner(conn)
	if !lines.Scan() || lines.Text() != "+PONG" {
		return false
	}
	for lines.Scan() {
		if id, ok := strings.CutPrefix(lines.Text(), "process_id:"); ok {
			return id == strconv.Itoa(s.cmd.Process.Pid)
		}
	}
	return false
}

// Kill ends the process at once, as a crash would.
func (s *Server) Kill() {
	if s.cmd != nil {
		_ = s.cmd.Process.Kill()
		<-s.done
		s.cmd = nil
	}
}

// Close kills the server and removes its files.
func (s *Server) Close() {
	s.Kill()
	_ = os.RemoveAll(s.dir)
}
