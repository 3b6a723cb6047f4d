package redisstore

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/store"
)

// maxChanges is how many invalidations one catch-up applies. Beyond it, all copies go.
const maxChanges = 5000

// near keeps the copies in step with the ledger, so that they can answer by themselves.
//
// Pub/sub loses messages, so it only says when to look. The proof is the ledger itself: an answer to
// a question asked at time t lists every invalidation acknowledged before t, and so the copies may
// be trusted until t plus the lag. Its methods do nothing on a nil near.
type near struct {
	conn *conn
	lag  time.Duration
	view atomic.Pointer[view]
	wake chan struct{}
	mu   sync.Mutex // held during a catch-up
}

// view says that the copies have seen every invalidation up to a reading.
type view struct {
	heard store.Stamp
	until time.Time
}

func (c *conn) startNear(lag time.Duration) {
	n := &near{conn: c, lag: lag, wake: make(chan struct{}, 1)}
	n.view.Store(&view{})
	c.near = n
	c.spawn(n.poll)
	c.subscribe(c.names.changes, n.nudge, func(stamp store.Stamp, _ string) { n.reach(stamp) })
}

// trusted returns the reading up to which the copies are in step, or the zero Stamp if that is too
// long ago.
func (n *near) trusted(now time.Time) store.Stamp {
	if n != nil {
		if v := n.view.Load(); now.Before(v.until) {
			return v.heard
		}
	}
	return store.Stamp{}
}

// notice takes a reading that a lookup brought. Nobody announces a new epoch.
func (n *near) notice(now store.Stamp) {
	if n != nil && now.Epoch != n.view.Load().heard.Epoch {
		n.nudge()
	}
}

func (n *near) nudge() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// reach catches up if the copies are behind a reading.
func (n *near) reach(stamp store.Stamp) {
	if n == nil {
		return
	}
	if heard := n.view.Load().heard; heard.Epoch != stamp.Epoch || heard.Seq < stamp.Seq {
		n.catchUp()
	}
}

func (n *near) poll() {
	for {
		n.catchUp()
		select {
		case <-n.conn.background.Done():
			return
		case <-n.wake:
		case <-time.After(n.lag / 3):
		}
	}
}

func (n *near) catchUp() {
	n.mu.Lock()
	defer n.mu.Unlock()
	c, heard, asked := n.conn, n.view.Load().heard, time.Now()
	now, rest, err := c.ask(c.background, toLedger, changesScript, nil, heard.Epoch, heard.Seq, maxChanges)
	if err != nil {
		n.view.Store(&view{heard: heard})
		return
	}
	if len(rest) > 0 {
		marked := make([]string, len(rest))
		for i, m := range rest {
			marked[i] = text(m)
		}
		_, _ = c.copies.Invalidate(c.background, marked) // memory does not fail
	}
	n.view.Store(&view{heard: now.Stamp, until: asked.Add(n.lag)})
}
