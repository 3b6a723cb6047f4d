package redisstore

import (
	"context"
	"strconv"
	"sync"

	"github.com/redis/go-redis/v9"
)

// The ledger forgets its oldest marks, and with them the means to judge an entry that is older still.
// So when a hit finds an aging entry valid, the instance writes that down beside it, in the background.

// maxUnproved is how many proofs may wait to be written. A later hit makes up for one that is dropped.
const maxUnproved = 4096

// proof says that an entry was still valid at a later reading than its label's. It is the label's first
// three words, so that it does not vouch for a replacement, and then that reading.
type proof string

func proofOf(l label, seq uint64) proof { return proof(string(l[:3*word]) + hexWord(seq)) }

// reading returns the proof's reading if it is that of a label, and otherwise seq.
func (p proof) reading(l label, seq uint64) uint64 {
	if len(p) == 4*word && len(l) > 3*word && string(p[:3*word]) == string(l[:3*word]) {
		seq, _ = strconv.ParseUint(string(p[3*word:]), 16, 64)
	}
	return seq
}

// prover holds the proofs that have yet to be written, by the keys of their entries.
type prover struct {
	mu      sync.Mutex
	pending map[string]finding // nil unless writeProofs is running
}

// prove takes what a lookup has found under key.
func (c *conn) prove(key string, found finding) {
	if found.state < held || found.proved >= found.now.Aging {
		return
	}
	p := &c.prover
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pending == nil {
		p.pending = map[string]finding{}
		c.spawn(c.writeProofs)
	}
	if len(p.pending) < maxUnproved {
		p.pending[key] = finding{now: found.now, label: found.label}
	}
}

func (c *conn) writeProofs() {
	for p := &c.prover; c.background.Err() == nil; {
		p.mu.Lock()
		batch := map[string]finding{}
		for key, found := range p.pending {
			if batch[key] = found; len(batch) == instalment {
				break
			}
		}
		if len(batch) == 0 {
			p.pending = nil
			p.mu.Unlock()
			return
		}
		p.mu.Unlock()

		// A pipeline cannot load a script that Redis turns out to lack, so it sends the text.
		_, _ = guarded(c.background, c, toAnyKey, func(ctx context.Context) ([]redis.Cmder, error) {
			return c.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
				for key, found := range batch {
					proveScript.Eval(ctx, pipe, []string{key}, string(found.label), string(proofOf(found.label, found.now.Seq)))
				}
				return nil
			})
		})
		p.mu.Lock()
		for key := range batch {
			delete(p.pending, key)
		}
		p.mu.Unlock()
	}
}
