package core

import (
	"fmt"

	"github.com/routecache/routecache/internal/key"
)

// Shadow tries the cache out. The handler answers every request, and clients see no change but
// Cache-Status. The cache stores what it would have, counts the hits that it would have had, and
// compares each with the handler's answer. See [Cache.Findings].
func Shadow() Option {
	return func(p *settings) error {
		if !p.Shadow { // its entries are kept apart as another release's are, so that none is ever served
			p.Shadow, p.Version = true, key.Suffix(p.Version+"\x00shadow")
		}
		return nil
	}
}

// Verify replays a share of fresh hits in the background, from 0 to 1, and compares the handler's
// answer with the entry. A wrong entry is dropped and reported in [Cache.Findings]. A replay passes
// through outer middleware as a refresh does, but has a budget of its own.
func Verify(share float64) Option {
	return func(p *settings) error {
		if p.Verify = share; share >= 0 && share <= 1 {
			return nil
		}
		return fmt.Errorf("Verify: the share must be from 0 to 1, not %v", share)
	}
}
