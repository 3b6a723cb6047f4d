package store

import (
	"time"

	"github.com/routecache/routecache/internal/response"
)

// Record is a stored response with what a store needs to know of it. It does not change once it
// has been put.
type Record struct {
	// Key identifies the record, and is one of its tags without being listed.
	Key string
	// VariantOf is the key that this record is a further variant of, or "". Tags includes it.
	VariantOf string
	// Tags are the names whose invalidation ends the record.
	Tags []string
	// Stamp is the clock's reading from before the response was made.
	Stamp Stamp
	// Expires is when the record is of no more use. The zero time means never.
	Expires time.Time
	// Response is opaque to a store, and its type is internal. Keep the Record as it is, or use MarshalBinary.
	Response *response.Response
}

// Size estimates the bytes of memory that the record holds.
func (r *Record) Size() int64 {
	const fixed, perTag = 128, 24
	size := fixed + len(r.Key) + len(r.VariantOf)
	for _, tag := range r.Tags {
		size += perTag + len(tag)
	}
	return int64(size) + r.Response.Size()
}

// Expired reports whether the record's time is up at now.
func (r *Record) Expired(now time.Time) bool {
	return !r.Expires.IsZero() && !now.Before(r.Expires)
}
