package storetest

import (
	"fmt"
	"slices"
	"sync"

	"github.com/routecache/routecache/core/store"
)

// member is one process's connection to a shared store.
type member struct {
	*conn
	fleet store.Fleet
}

// inFleet runs a check on two connections to one store, if it is shared.
func inFleet(check func(a, b member)) func(*subject) {
	return func(s *subject) {
		var members [2]member
		for i := range members {
			c := s.open()
			fleet, shared := c.raw.(store.Fleet)
			if !shared {
				s.Skip("the connection is not a store.Fleet")
			}
			members[i] = member{c, fleet}
		}
		check(members[0], members[1])
	}
}

func checkSharing(a, b member) {
	for _, tags := range endings {
		b.wantRecord(a.add("key", "body", "first", "last"))
		late := a.record("key", "old", "first", "last")
		at := b.invalidate(tags...).Now
		a.wantGone("key", fmt.Sprintf("another connection invalidated %q", tags))
		a.put(late, store.Outdated)
		if marks := a.marks(tags...); !covers(marks, 0, at) {
			a.Fatalf("Marks = %+v, which misses another connection's invalidation at %d", marks, at.Seq)
		}
	}
	a.add("scanned", "body")
	b.wantScan("scanned")
	raceReadsAndWrites(a.conn, b.conn)
}

// A process that is shutting down still finishes its writes.
func checkInvalidateAfterClose(a, b member) {
	r := a.add("key", "body", "tag")
	b.must("Close", b.close())
	a.wantRecord(r)
	b.invalidate("tag")
	a.wantGone("key", "another connection invalidated it after Close")
}

func (m member) lease(name string) (release func()) {
	m.Helper()
	end, err := m.fleet.Lease(m.Context(), name)
	m.must("Lease", err)
	if end == nil {
		return nil
	}
	return func() { end(false) }
}

func checkLeases(a, b member) {
	const name = "http://a.test/{a}\n1"
	release := a.lease(name)
	if release == nil {
		a.Fatal("Lease refused a free name")
	}
	if b.lease(name) != nil {
		b.Fatal("Lease granted a name that another connection holds")
	}
	other := b.lease(name + "0")
	if other == nil {
		b.Fatal("Lease refused a free name while another was held")
	}
	other()
	release()
	b.eventually("Lease still refuses a name that was released", func() bool {
		release = b.lease(name)
		return release != nil
	})
	release()
}

// inbox collects the messages of one connection.
type inbox struct {
	mu       sync.Mutex
	messages []string
}

func (in *inbox) receive(message []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.messages = append(in.messages, string(message))
}

func (in *inbox) has(message string) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Contains(in.messages, message)
}

func checkMessages(a, b member) {
	const fromA, fromB, last = "from a \x00\xff\n", "from b", "last"
	var atA, atB inbox
	a.fleet.Listen(atA.receive)
	b.fleet.Listen(atB.receive)
	// Listening may begin in the background, so the first messages may be lost.
	a.eventually("a published message does not reach the other connection", func() bool {
		a.fleet.Publish([]byte(fromA))
		b.fleet.Publish([]byte(fromB))
		return atB.has(fromA) && atA.has(fromB)
	})
	a.fleet.Publish([]byte(last))
	a.eventually("a message was lost on a connection that was listening", func() bool { return atB.has(last) })
	if atA.has(fromA) || atB.has(fromB) {
		a.Error("a connection received its own message")
	}
}
