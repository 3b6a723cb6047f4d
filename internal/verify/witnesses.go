package verify

import (
	"container/list"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

const (
	maxWitnessBytes       = 4 << 20
	maxWitnessBytesInTest = 256 << 20
)

// witness is a request that made an entry, or for which the entry proved right. If it gets another
// answer than a later request does, the two should not have shared a key.
type witness struct {
	key     string
	request *Request
	read    *Read // in a test, which reads it again
	size    int

	born    time.Time   // tells the entry from others under its key
	rightAt uint64      // the clock when the entry was last known to be right
	wrong   differences // of a shadowed entry, once a check has reported them
}

// witnesses keeps the latest witness of each key, and forgets those that were noted longest ago.
type witnesses struct {
	mu    sync.Mutex
	byKey map[string]*list.Element
	order list.List // of *witness, the newest first
	size  int
}

func (ws *witnesses) note(r *Read, testing bool) {
	w := &witness{key: r.Record.Key, request: r.Request, born: r.Record.Response.Born, rightAt: r.At.Seq}
	w.size = len(w.key) + r.Request.size()
	limit := maxWitnessBytes
	if testing {
		w.read, w.size, limit = r, w.size+int(r.Record.Size()), maxWitnessBytesInTest
	}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if old := ws.find(r.Record); old != nil {
		w.rightAt, w.wrong = max(w.rightAt, old.rightAt), old.wrong
	}
	if ws.byKey == nil {
		ws.byKey = map[string]*list.Element{}
	}
	ws.remove(ws.byKey[w.key])
	ws.byKey[w.key], ws.size = ws.order.PushFront(w), ws.size+w.size
	for ws.size > limit {
		ws.remove(ws.order.Back())
	}
}

func (r *Request) size() int {
	const fixed, perHeader = 1024, 64
	size := fixed + len(r.Query) + r.BodySize
	for name, lines := range r.Header {
		for _, line := range lines {
			size += perHeader + len(name) + len(line)
		}
	}
	return size
}

func (ws *witnesses) remove(e *list.Element) {
	if e != nil {
		w, _ := ws.order.Remove(e).(*witness)
		delete(ws.byKey, w.key)
		ws.size -= w.size
	}
}

func (ws *witnesses) latest(key string) (w *witness) {
	if e := ws.byKey[key]; e != nil {
		w, _ = e.Value.(*witness)
	}
	return w
}

// find returns the witness of this very entry, or nil. A store may keep times less finely.
func (ws *witnesses) find(r *store.Record) *witness {
	if w := ws.latest(r.Key); w != nil && w.born.UnixMicro() == r.Response.Born.UnixMicro() {
		return w
	}
	return nil
}

// of returns a witness of a record's key or nil, and whether it is that of the record itself.
func (ws *witnesses) of(r *store.Record) (_ *Request, madeIt bool) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if w := ws.latest(r.Key); w != nil {
		return w.request, w == ws.find(r)
	}
	return nil, false
}

// lastRight returns the latest reading of the clock at which a record is known to have been right.
func (ws *witnesses) lastRight(r *store.Record) uint64 {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if w := ws.find(r); w != nil {
		return max(w.rightAt, r.Response.Since)
	}
	return r.Response.Since
}

func (ws *witnesses) noteWrong(r *store.Record, places differences) {
	const maxKept = 32
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if w := ws.find(r); w != nil && len(places) <= maxKept {
		w.wrong = places
	}
}

func (ws *witnesses) knownWrong(r *store.Record, places differences) bool {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.find(r)
	return w != nil && len(places.without(w.wrong)) == 0
}

// reads returns what a test has stored, the oldest first.
func (ws *witnesses) reads() (reads []*Read) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for e := ws.order.Back(); e != nil; e = e.Prev() {
		if w, _ := e.Value.(*witness); w.read != nil {
			reads = append(reads, w.read)
		}
	}
	return reads
}

func (ws *witnesses) clear() {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.order.Init()
	ws.byKey, ws.size = nil, 0
}
