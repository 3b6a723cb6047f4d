package memory

import (
	"hash/maphash"
	"strings"

	"github.com/routecache/routecache/core/store"
)

// Eviction is S3-FIFO (Yang and others, SOSP 2023). A new record waits in the probation queue. If
// nobody has read it by the time it reaches the end, it goes, so that a crawler's pages displace
// only each other. Otherwise it moves to the main queue, where each read buys it another round.
// A key that comes back soon after it left skips probation.
//
// Such a return also shows which queue was too short, and moves the border between them, as in ARC.
// With a fixed border, the cache would learn more slowly than LRU when other pages become popular.
//
// Everything in this file runs with Store.mu held.

const (
	// The bounds of queues.probationShare.
	minProbation, maxProbation = 0.1, 0.9
	// By how many entries a return lengthens the queue that the key was evicted from. The main queue
	// is favoured, so that probation grows only while its pages have really gone out of use.
	probationStep, mainStep = 2, 32

	// A personal record displaces no shared one while a single caller holds more than callerShare of
	// the store, or all callers together more than personalShare.
	callerShare   = 0.1
	personalShare = 0.5

	// maxReads is how many rounds a record can have to its credit.
	maxReads = 2
	// maxSpared is how many records one eviction passes over, which bounds its hold of the lock.
	maxSpared = 4096
)

// queues order the nodes for eviction.
type queues struct {
	probation, main group
	// probationShare is the part of the store that probation may keep at the main queue's expense.
	probationShare float64
	// callers holds the personal nodes once more, by a hash of whose they are. Callers who meet in
	// one group count as one, and there are enough groups that a crowd keeps each below callerShare.
	callers [32]group
	ghosts  ghosts
}

func (q *queues) init() {
	q.probationShare = minProbation
	q.probation.init()
	q.main.init()
	for i := range q.callers {
		q.callers[i].init()
	}
}

func (s *Store) enqueue(n *node) {
	queue := &s.main
	switch s.ghosts.take(n.hash) {
	case unknown:
		queue = &s.probation
	case fromProbation:
		s.probationShare = min(s.probationShare+probationStep/float64(len(s.ghosts)), maxProbation)
	case fromMain:
		s.probationShare = max(s.probationShare-mainStep/float64(len(s.ghosts)), minProbation)
	case inDemand:
	}
	queue.add(&n.queue, n)
	if n.record.Response.Personal {
		s.callers[maphash.String(s.seed, callerOf(n.record))%uint64(len(s.callers))].add(&n.caller, n)
	}
}

func (s *Store) dequeue(n *node, why store.Change) {
	switch inMain := n.queue.group == &s.main; {
	case why == store.Evicted && inMain:
		s.ghosts.add(n.hash, fromMain)
	case why == store.Evicted:
		s.ghosts.add(n.hash, fromProbation)
	case inMain || n.reads.Load() > 0:
		s.ghosts.add(n.hash, inDemand)
	}
	n.queue.group.drop(&n.queue)
	if n.caller.group != nil {
		n.caller.group.drop(&n.caller)
	}
}

// callerOf returns the digest in a personal record's key, which is the same for all of a caller's
// URLs. A custom key or a request body makes it differ, and then only personalShare holds.
func callerOf(r *store.Record) string {
	_, digest, _ := strings.Cut(r.Key, "#")
	if end := strings.IndexAny(digest, "#~"); end >= 0 { // a release's or a variant's ending
		return digest[:end]
	}
	return digest
}

// shrink evicts until the store is within its limits again, now that newest has entered or grown.
func (s *Store) shrink(newest *node) {
	for i := range newest.links {
		for g := newest.links[i].group; g.limit > 0 && g.count > g.limit; {
			s.remove(g.oldest(), store.Evicted)
		}
	}
	for s.entries > 0 && (s.bytes > s.cfg.MaxBytes || s.cfg.MaxEntries > 0 && s.entries > s.cfg.MaxEntries) {
		if !s.sweep(1) {
			s.evict(newest)
		}
	}
}

// evict removes one node, which is newest only if no other is left.
func (s *Store) evict(newest *node) {
	s.bytes += s.ghosts.fit(s.entries - 1)
	n := s.victim(newest)
	if newest.caller.group != nil && n.caller.group == nil {
		if g := s.greediest(); g != nil && g.hasOtherThan(newest) {
			n.queue.moveToFront()
			n = leastRead(g, newest, maxSpared)
		}
	}
	s.remove(n, store.Evicted)
}

func (s *Store) victim(newest *node) *node {
	spared := 0
	for ; s.probation.hasOtherThan(newest) && (s.share(&s.probation) > s.probationShare || !s.main.hasOtherThan(newest)); spared++ {
		switch n := s.probation.oldest(); {
		case n == newest:
			n.queue.moveToFront()
		case n.reads.Load() == 0 || spared >= maxSpared:
			return n
		default:
			s.probation.drop(&n.queue)
			s.main.add(&n.queue, n)
		}
	}
	if !s.main.hasOtherThan(newest) {
		return newest
	}
	return leastRead(&s.main, newest, maxSpared-spared)
}

// leastRead returns the oldest node of g, other than newest, that has no read to its credit. Each
// one that it passes over pays a read and goes to the front.
func leastRead(g *group, newest *node, spare int) *node {
	for ; ; spare-- {
		l := g.root.prev
		if n := l.node; n != newest {
			if n.reads.Load() == 0 || spare <= 0 {
				return n
			}
			n.reads.Add(-1)
		}
		l.moveToFront()
	}
}

// greediest returns the caller who holds the most, or nil while callers are within their shares.
func (s *Store) greediest() *group {
	var greediest *group
	var most, total float64
	for i := range s.callers {
		share := s.share(&s.callers[i])
		if total += share; share > most {
			greediest, most = &s.callers[i], share
		}
	}
	if most <= callerShare && total <= personalShare {
		return nil
	}
	return greediest
}

// share returns the part of the store that g takes, by whichever limit it is nearer to.
func (s *Store) share(g *group) float64 {
	share := float64(g.bytes) / float64(s.cfg.MaxBytes)
	if s.cfg.MaxEntries > 0 {
		share = max(share, float64(g.count)/float64(s.cfg.MaxEntries))
	}
	return share
}
