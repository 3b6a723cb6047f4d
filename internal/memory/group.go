package memory

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
)

// The memory that the index takes, with each thing's share of the maps that hold it.
const (
	nodeBytes  = 128
	linkBytes  = 32
	groupBytes = 176
)

// node is a record's place in the store. It is linked into one group for each of its tags, into
// the group of store.Everything, and into the group of the second in which it expires.
type node struct {
	record   *store.Record
	links    []link // fixed before the node is published; the first is that of store.Everything
	hash     uint64
	size     int64
	used     atomic.Bool // read since eviction last passed it
	ranked   bool        // some group keeps it in exact order of use
	detached bool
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
	tag   string
	dead  atomic.Bool // its tag was invalidated; later records get a new group

	limit  int
	order  *sync.Mutex // guards the list if reads reorder it
	second int64
	timer  *time.Timer // set if this is an expiry group
}

func newNode(r *store.Record, hash uint64, tags int) *node {
	n := &node{record: r, hash: hash, links: make([]link, 0, tags+2)}
	n.size = n.measure()
	return n
}

func (n *node) measure() int64 {
	return n.record.Size() + int64(nodeBytes+cap(n.links)*linkBytes)
}

func (n *node) invalidated() bool {
	for i := range n.links {
		if n.links[i].group.dead.Load() {
			return true
		}
	}
	return false
}

// touch notes a read. It writes to the node only once per eviction pass, so that cores reading
// one hot record do not take its cache line from each other.
func (n *node) touch() {
	if !n.used.Load() {
		n.used.Store(true)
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
	g.root.prev, g.root.next = &g.root, &g.root
	return g
}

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

func (g *group) add(n *node) {
	n.links = append(n.links, link{node: n, group: g})
	g.lock()
	n.links[len(n.links)-1].insert()
	g.unlock()
	g.count++
}

func (g *group) drop(l *link) {
	g.lock()
	l.cut()
	g.unlock()
	g.count--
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
