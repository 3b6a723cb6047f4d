package memory

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
)

// The memory that the index takes, with each thing's share of the maps that hold it.
const (
	nodeBytes  = 320
	linkBytes  = 32
	groupBytes = 192
)

// node is a record's place in the store. It is linked into one group for each of its tags, into
// the group of store.Everything, and into the group of the second in which it expires.
type node struct {
	record   *store.Record
	reads    atomic.Int32 // that eviction has not yet taken into account
	detached atomic.Bool
	ranked   bool         // some group keeps it in exact order of use
	held     atomic.Int32 // how many holds it has
	holds    *Hold
	links    []link // fixed before the node is published; the first is that of store.Everything
	hash     uint64
	size     int64

	queue  link    // in probation or in the main queue
	caller link    // among its caller's nodes, if it is personal
	room   [4]link // for links, if they are few
}

type link struct {
	prev, next *link
	node       *node
	group      *group
}

// group is a list of nodes, from the newest or most recently used to the oldest.
type group struct {
	root  link
	count int
	bytes int64 // of its nodes
	tag   string
	dead  atomic.Bool // its tag was invalidated; later records get a new group

	limit  int
	order  *sync.Mutex // guards the list if reads reorder it
	second int64
	timer  *time.Timer // set if this is an expiry group
}

func newNode(r *store.Record, hash uint64, tags int) *node {
	n := &node{record: r, hash: hash}
	if n.links = n.room[:0]; tags+2 > len(n.room) {
		n.links = make([]link, 0, tags+2)
	}
	n.size = n.measure()
	return n
}

func (n *node) measure() int64 {
	size := n.record.Size() + nodeBytes
	if cap(n.links) > len(n.room) {
		size += int64(cap(n.links)) * linkBytes
	}
	return size
}

// resize measures the node again, and returns its growth.
func (n *node) resize() int64 {
	growth := n.measure() - n.size
	n.size += growth
	for i := range n.links {
		n.links[i].group.bytes += growth
	}
	n.queue.group.bytes += growth
	if n.caller.group != nil {
		n.caller.group.bytes += growth
	}
	return growth
}

func (n *node) join(g *group) {
	n.links = n.links[:len(n.links)+1]
	g.add(&n.links[len(n.links)-1], n)
}

func (n *node) invalidated() bool {
	for i := range n.links {
		if n.links[i].group.dead.Load() {
			return true
		}
	}
	return false
}

// touch notes a read. It writes to the node only up to maxReads, so that cores reading
// one hot record do not take its cache line from each other.
func (n *node) touch() {
	if n.reads.Load() < maxReads {
		n.reads.Add(1)
	}
	if !n.ranked {
		return
	}
	for i := range n.links {
		if l := &n.links[i]; l.group.order != nil {
			l.group.order.Lock()
			if l.next != nil {
				l.moveToFront()
			}
			l.group.order.Unlock()
		}
	}
}

func newGroup() *group {
	g := &group{}
	g.init()
	return g
}

func (g *group) init() { g.root.prev, g.root.next = &g.root, &g.root }

func (g *group) lock() {
	if g.order != nil {
		g.order.Lock()
	}
}

func (g *group) unlock() {
	if g.order != nil {
		g.order.Unlock()
	}
}

func (g *group) add(l *link, n *node) {
	l.node, l.group = n, g
	g.lock()
	l.insert()
	g.unlock()
	g.count++
	g.bytes += n.size
}

func (g *group) drop(l *link) {
	g.lock()
	l.cut()
	g.unlock()
	g.count--
	g.bytes -= l.node.size
}

func (g *group) hasOtherThan(n *node) bool {
	return g.count > 1 || g.count == 1 && g.oldest() != n
}

// oldest returns the last node, or nil.
func (g *group) oldest() *node {
	g.lock()
	defer g.unlock()
	return g.root.prev.node
}

func (l *link) insert() {
	root := &l.group.root
	l.prev, l.next = root, root.next
	root.next.prev, root.next = l, l
}

func (l *link) cut() {
	l.prev.next, l.next.prev = l.next, l.prev
	l.prev, l.next = nil, nil
}

func (l *link) moveToFront() {
	l.cut()
	l.insert()
}
