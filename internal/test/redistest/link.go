package redistest

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Link stands between clients and a server, to count what passes and to fail as a network does.
type Link struct {
	// Addr is what clients connect to.
	Addr string
	// Received counts the bytes that the server has sent.
	Received atomic.Int64
	// Dials counts the connections that clients have made.
	Dials atomic.Int64

	target atomic.Pointer[Server]
	delay  atomic.Int64

	mu       sync.Mutex
	resumed  *sync.Cond
	stalled  bool
	refusing bool
	conns    map[net.Conn]bool
}

// NewLink returns a link to a server that lives as long as the test.
func NewLink(t testing.TB, to *Server) *Link {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &Link{Addr: listener.Addr().String(), conns: map[net.Conn]bool{}}
	l.target.Store(to)
	l.resumed = sync.NewCond(&l.mu)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			l.Dials.Add(1)
			running.Go(func() { l.serve(client, l.target.Load().Addr) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		l.Cut()
		running.Wait()
	})
	return l
}

// Move sends new connections to another server, as a change in DNS does. Those that are open stay.
func (l *Link) Move(to *Server) { l.target.Store(to) }

// Delay makes each round trip take at least this long.
func (l *Link) Delay(roundTrip time.Duration) { l.delay.Store(int64(roundTrip)) }

// Stall holds back all data, and keeps the connections open.
func (l *Link) Stall() { l.set(true, false) }

// Cut closes every connection, with what it held back, and each new one too.
func (l *Link) Cut() { l.set(false, true) }

// Restore undoes Stall and Cut.
func (l *Link) Restore() { l.set(false, false) }

func (l *Link) set(stalled, refusing bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stalled, l.refusing = stalled, refusing; refusing {
		for conn := range l.conns {
			_ = conn.Close()
		}
		clear(l.conns)
	}
	l.resumed.Broadcast()
}

func (l *Link) serve(client net.Conn, addr string) {
	defer client.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer server.Close()
	l.mu.Lock()
	refused := l.refusing
	l.conns[client], l.conns[server] = true, true
	l.mu.Unlock()
	if refused {
		return
	}
	var up sync.WaitGroup
	up.Go(func() { l.forward(server, client, new(atomic.Int64)) })
	l.forward(client, server, &l.Received)
	up.Wait()
}

func (l *Link) forward(to io.WriteCloser, from io.Reader, count *atomic.Int64) {
	defer func() { _ = to.Close() }()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		time.Sleep(time.Duration(l.delay.Load()) / 2)
		l.mu.Lock()
		for l.stalled {
			l.resumed.Wait()
		}
		l.mu.Unlock()
		count.Add(int64(n))
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}
