package verify

import (
	"context"
	"math/bits"
	"strconv"
	"sync"
	"time"

	"github.com/routecache/routecache/core/store"
)

// signalPause is how often a slow write says that it is still in progress.
const signalPause = 500 * time.Millisecond

// beacon tells instances of each other's slow writes, through the marks of tags that no entry has.
// A quick write costs nothing: it ends within a check's grace, and its own marks tell.
//
// There is a tag for each doubling of age. A check that began a while ago looks at the tag of that
// age, so that younger writes, which cannot concern it, do not keep it waiting for ever.
type beacon struct {
	store store.Conn

	mu    sync.Mutex
	last  time.Time // of a signal
	level int       // that it had
}

// levelOf is 0 for an age under two pauses, and one more for each doubling.
func levelOf(age time.Duration) int { return max(bits.Len64(uint64(age/signalPause))-1, 0) }

func beaconTag(level int) string { return "\x01writing" + strconv.Itoa(level) }

// signal says that a write of this age is in progress, unless one as old has just said so.
func (b *beacon) signal(ctx context.Context, age time.Duration) {
	level := levelOf(age)
	b.mu.Lock()
	said := level <= b.level && time.Since(b.last) < signalPause/2
	if !said {
		b.last, b.level = time.Now(), level
	}
	b.mu.Unlock()
	if said {
		return
	}
	tags := make([]string, level+1)
	for i := range tags {
		tags[i] = beaconTag(i)
	}
	_, _ = b.store.Invalidate(ctx, tags) // the store logs an outage
}

// await returns true once no write is in progress that began before a check did. That was a grace
// ago or more, and since is a reading from then.
func (b *beacon) await(ctx context.Context, since store.Stamp) bool {
	for level, age := 0, grace; ; level, age = levelOf(age), age+grace {
		marks, err := b.store.Marks(ctx, []string{beaconTag(level)})
		if err != nil || marks.Now.Epoch != since.Epoch || age > longestWrite {
			return false
		}
		if marks.Last[0] <= since.Seq {
			return true
		}
		if since = marks.Now; !pause(ctx, grace) {
			return false
		}
	}
}

// pause waits. It takes several steps, so that a process that was held up as a whole
// gives its writes time to go on.
func pause(ctx context.Context, d time.Duration) bool {
	const steps = 5
	for range steps {
		step, cancel := context.WithTimeout(ctx, d/steps)
		<-step.Done()
		cancel()
	}
	return ctx.Err() == nil
}
