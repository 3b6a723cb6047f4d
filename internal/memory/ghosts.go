package memory

// ghosts remembers keys that have left the store, by a part of their hashes. Each overwrites
// whichever had its slot, so a ghost lasts for about as many departures as there are slots. A
// mistake only changes which queue a record joins. There are no slots until the store is full.
type ghosts []uint32

func (g ghosts) size() int64 { return 4 * int64(len(g)) }

// fit keeps the table at about one slot for each entry, and returns by how many bytes it grew.
func (g *ghosts) fit(entries int) (growth int64) {
	if 2*entries <= 3*len(*g) && 3*entries >= 2*len(*g) {
		return 0
	}
	before := g.size()
	*g = make(ghosts, entries)
	return g.size() - before
}

// departure is how a key left the store. It takes the low bits of a ghost.
type departure uint32

const (
	unknown       departure = iota
	fromProbation           // evicted unread
	fromMain                // evicted from the main queue
	inDemand                // expired, invalidated or replaced while it was being read

	departureBits = 0b11
)

func (g ghosts) slot(hash uint64) (slot *uint32, fingerprint uint32) {
	return &g[(hash>>32)*uint64(len(g))>>32], uint32(hash) &^ departureBits
}

func (g ghosts) add(hash uint64, how departure) {
	if len(g) > 0 {
		slot, fingerprint := g.slot(hash)
		*slot = fingerprint | uint32(how)
	}
}

// take returns how the key left, and forgets it.
func (g ghosts) take(hash uint64) departure {
	if len(g) == 0 {
		return unknown
	}
	slot, fingerprint := g.slot(hash)
	ghost := *slot
	if ghost&^departureBits != fingerprint {
		return unknown
	}
	*slot = 0
	return departure(ghost & departureBits)
}
