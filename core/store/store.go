// Package store defines where a cache keeps its responses. Implement [Store] to bring your own,
// and check it with package storetest.
//
// A store holds records and a logical clock. Each invalidation advances the clock and marks its
// tags with the new reading. A record is valid while none of its tags has a mark later than the
// record's own stamp, which was read before its handler began. That one rule keeps a fill that
// finishes late from undoing a write.
//
// A store may forget records at any time. It may forget a mark only if it then reports a later
// one in its place, or starts a new epoch. Forgetting may cause misses, never old hits.
package store

import (
	"context"
	"log/slog"
	"time"
)

// Store opens a connection for each cache that uses it.
type Store interface {
	Open(Config) (Conn, error)
}

// Conn is one cache's use of a store. Its methods are called concurrently. The cache answers a
// request from its handler when they fail, but does not time them out.
type Conn interface {
	// Get returns the valid, unexpired record under key, or nil, and a reading of the clock. It
	// must not keep key.
	Get(ctx context.Context, key []byte, now time.Time) (*Record, Stamp, error)

	// Put stores a record in place of any other under its key, if it is valid.
	Put(ctx context.Context, r *Record) (Outcome, error)

	// Marks reads the clock and the marks of tags.
	Marks(ctx context.Context, tags []string) (Marks, error)

	// Invalidate advances the clock and marks tags, in one step. It returns the new reading with
	// the marks that it replaced. Writes still call it after Close.
	Invalidate(ctx context.Context, tags []string) (Marks, error)

	// Scan calls visit with each valid, unexpired record until visit returns false. It holds no
	// lock while visit runs.
	Scan(ctx context.Context, visit func(*Record) bool) error

	// Purge frees the records that have expired or are no longer valid, and counts them.
	Purge(ctx context.Context) (int, error)

	// Close ends all background work.
	Close() error
}

// Resizer may be implemented by a [Conn] that keeps *Record values in memory and counts their bytes.
type Resizer interface {
	// Resized reports that r.Size has grown, because a compressed body was added.
	Resized(r *Record)
}

// Fleet may be implemented by a [Conn] that several processes share.
type Fleet interface {
	// Lease claims a name for this process, until release is called or the process dies. It
	// returns a nil release if another connection holds the name. This one may claim it again.
	//
	// A futile release says that the holder stored nothing that others can use. The name should then
	// be granted to all who ask for a few seconds, so that they do not take turns.
	Lease(ctx context.Context, name string) (release func(futile bool), err error)

	// Publish sends a message to the other processes. It does not block.
	Publish(message []byte)

	// Listen passes the messages of other processes to receive, one at a time until Close, and nil
	// wherever some may have been lost. It is called at most once.
	Listen(receive func(message []byte))
}

// Config is what a cache asks of its store. The limits apply to this process's memory.
type Config struct {
	// MaxBytes bounds records, indexes and marks together.
	MaxBytes int64
	// MaxEntries bounds the number of records. Zero means no limit.
	MaxEntries int
	// MaxVariants bounds the records with the same VariantOf. Zero means no limit.
	MaxVariants int
	// MaxTagged bounds the records that carry a tag. The least recently used one goes first.
	MaxTagged map[string]int
	// Observe is told when a record enters or leaves memory, and by how many bytes that changes
	// the total. It may be called with the store locked. It is never nil.
	Observe func(r *Record, change Change, bytes int64)
	// Logger receives faults that no call can return. It is never nil.
	Logger *slog.Logger
}

// Change is what happened to a record in memory.
type Change uint8

// The changes that [Config.Observe] is told of.
const (
	Entered Change = iota // it was stored
	Grew                  // its size grew
	Removed               // it was replaced or invalidated
	Evicted               // it made room for others
	Expired               // its time was up
)

// Outcome is the result of a Put.
type Outcome uint8

// The outcomes of a Put.
const (
	Outdated Outcome = iota // not stored: it is no longer valid
	TooLarge                // not stored: it does not fit
	Added                   // stored under a free key
	Replaced                // stored in place of a valid record
)

// Everything is a tag that every record carries without listing it.
const Everything = "\x00"

// Stamp is a reading of a store's clock. The zero Stamp is no reading.
type Stamp struct {
	// Epoch names one life of the clock, and is never zero. Stamps of other epochs are invalid.
	Epoch uint64
	// Seq grows with each invalidation.
	Seq uint64
}

// Marks is a reading of the clock together with the marks of some tags.
type Marks struct {
	Now Stamp
	// Last holds, for each tag asked about, the Seq of the latest invalidation of that tag or of
	// [Everything], or zero if there was none.
	Last []uint64
}
