package memory

import (
	"runtime"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

// sweepBatch is how many nodes are freed in one hold of the lock.
const sweepBatch = 64

// Everything in this file runs with Store.mu held, except where it takes the lock itself.

func (s *Store) attach(n *node, tags []string, variantOf string) {
	n.join(s.tagGroup(store.Everything, ""))
	for _, tag := range tags {
		g := s.tagGroup(tag, variantOf)
		n.join(g)
		n.ranked = n.ranked || g.order != nil
	}
	if !n.record.Expires.IsZero() {
		n.join(s.expiryGroup(n.record.Expires))
	}
	s.enqueue(n)
	s.entries++
	s.bytes += n.size
	s.cfg.Observe(n.record, store.Entered, n.size)
}

func (s *Store) tagGroup(tag, variantOf string) *group {
	g := s.tagged[tag]
	if g == nil {
		g = newGroup()
		g.tag = tag
		if g.limit = s.cfg.MaxTagged[tag]; g.limit > 0 {
			g.order = new(sync.Mutex)
		} else if tag == variantOf && tag != "" {
			g.limit = s.cfg.MaxVariants
		}
		s.tagged[tag] = g
		s.bytes += groupBytes
	}
	return g
}

// expiryGroup returns the group that a timer empties within a second after expires.
func (s *Store) expiryGroup(expires time.Time) *group {
	second := int64(expires.Sub(s.born)/time.Second) + 1
	g := s.expiring[second]
	if g == nil {
		g = newGroup()
		g.second = second
		g.timer = time.AfterFunc(time.Until(s.born.Add(time.Duration(second)*time.Second)), func() { s.expire(g) })
		s.expiring[second] = g
		s.bytes += 2 * groupBytes
	}
	return g
}

func (s *Store) expire(g *group) {
	for more := true; more; runtime.Gosched() {
		s.mu.Lock()
		for i := 0; i < sweepBatch && g.count > 0; i++ {
			s.remove(g.oldest(), store.Expired)
		}
		more = g.count > 0
		s.mu.Unlock()
	}
}

func (s *Store) remove(n *node, why store.Change) {
	s.nodes.Delete(n.hash)
	s.detach(n, why)
}

func (s *Store) detach(n *node, why store.Change) {
	if n.invalidated() {
		why = store.Removed
	}
	for i := range n.links {
		l := &n.links[i]
		if l.group.drop(l); l.group.count == 0 {
			s.forget(l.group)
		}
	}
	s.dequeue(n, why)
	n.detached.Store(true)
	s.release(n)
	s.entries--
	s.bytes -= n.size
	s.cfg.Observe(n.record, why, -n.size)
}

func (s *Store) forget(g *group) {
	s.bytes -= groupBytes
	switch {
	case g.timer != nil:
		g.timer.Stop()
		s.bytes -= groupBytes
		delete(s.expiring, g.second)
	case !g.dead.Load():
		delete(s.tagged, g.tag)
	}
}

// kill ends every record in a group at once. They are freed by later sweeps.
func (s *Store) kill(g *group) {
	g.dead.Store(true)
	delete(s.tagged, g.tag)
	s.dead = append(s.dead, g)
	s.unswept.Add(1)
}

// sweep frees up to budget nodes of dead groups. It returns false if there were none.
func (s *Store) sweep(budget int) bool {
	freed := 0
	for len(s.dead) > 0 {
		last := len(s.dead) - 1
		switch g := s.dead[last]; {
		case g.count == 0:
			s.dead[last], s.dead = nil, s.dead[:last]
			s.unswept.Add(-1)
		case freed == budget:
			return true
		default:
			s.remove(g.oldest(), store.Removed)
			freed++
		}
	}
	return freed > 0
}

// startSweep frees one batch now and leaves any more to a goroutine.
func (s *Store) startSweep() {
	if s.sweep(sweepBatch); len(s.dead) == 0 || s.sweeping {
		return
	}
	s.sweeping = true
	s.sweeper.Go(func() {
		for more := true; more; runtime.Gosched() {
			s.mu.Lock()
			s.sweeping = s.sweep(sweepBatch)
			more = s.sweeping
			s.mu.Unlock()
		}
	})
}
