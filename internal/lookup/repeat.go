package lookup

import (
	"bytes"
	"hash/maphash"
	"net/http"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/downstream"
	"github.com/routecache/routecache/internal/memory"
	"github.com/routecache/routecache/internal/response"
)

// repeatBytes is what a Repeat takes, with its share of the index.
const repeatBytes = 832

// Repeats remembers which record answered a request, by that request's transcript. It is safe because
// it decides nothing: a request that differs in any byte of its transcript finds no Repeat, and the
// store still says whether the record is valid.
type Repeats struct {
	records *memory.Store
	near    nearCache // nil if records is the store itself
	index   *xsync.Map[uint64, *Repeat]
	seed    maphash.Seed
	born    time.Time
}

// nearCache is a store whose copies in this process may answer by themselves.
type nearCache interface {
	// NearCopies returns them, or nil if they may not.
	NearCopies() *memory.Store
	// Trusts reports whether a valid copy is recent enough to answer now.
	Trusts(r *store.Record, now time.Time) bool
}

// Repeat is the hit that a request has had.
type Repeat struct {
	transcript []byte        // in room if it fits, which spares a hit one wait for memory
	born, ttl  time.Duration // born is measured from Repeats.born
	hold       memory.Hold
	room       [168]byte
	Ready      response.Ready

	Record  *store.Record
	Label   downstream.Label
	repeats *Repeats
}

// newRepeats returns nil for a store that has to be asked on every hit.
func newRepeats(conn store.Conn, born time.Time) *Repeats {
	rs := &Repeats{index: xsync.NewMap[uint64, *Repeat](), seed: maphash.MakeSeed(), born: born}
	switch conn := conn.(type) {
	case *memory.Store:
		rs.records = conn
	case nearCache:
		rs.records, rs.near = conn.NearCopies(), conn
	}
	if rs.records == nil {
		return nil
	}
	return rs
}

// Find returns the hit for a transcript and its age, or nil unless its record is valid and fresh.
func (rs *Repeats) Find(transcript []byte) (_ *Repeat, age time.Duration) {
	r, ok := rs.index.Load(maphash.Bytes(rs.seed, transcript))
	if !ok || !bytes.Equal(r.transcript, transcript) {
		return nil, 0
	}
	now := time.Since(rs.born)
	if age = now - r.born; age >= r.ttl || rs.near != nil && !rs.near.Trusts(r.Record, rs.born.Add(now)) || !rs.records.Use(&r.hold) {
		return nil, 0
	}
	return r, age
}

// HasRoomFor reports whether Add is worth calling.
func (rs *Repeats) HasRoomFor(record *store.Record) bool { return rs.records.HasRoomFor(record) }

// Add remembers a hit on a record that is fresh for ttl, if the store has room.
func (rs *Repeats) Add(transcript []byte, record *store.Record, ttl time.Duration, label downstream.Label) {
	if known, ok := rs.index.Load(maphash.Bytes(rs.seed, transcript)); ok && known.Record == record {
		return
	}
	r := &Repeat{born: record.Response.Born.Sub(rs.born), ttl: ttl, Record: record, Label: label, repeats: rs}
	r.transcript = append(r.room[:0], transcript...)
	record.Response.MakeReady(&r.Ready, func(h http.Header) { label.Apply(h, label.Status) })
	rs.records.Hold(record, &r.hold, r)
}

// Size implements memory.Holder.
func (r *Repeat) Size() int64 {
	if cap(r.transcript) > len(r.room) {
		return repeatBytes + int64(cap(r.transcript))
	}
	return repeatBytes
}

// Held implements memory.Holder.
func (r *Repeat) Held() { r.repeats.index.Store(r.hash(), r) }

// Released implements memory.Holder.
func (r *Repeat) Released() {
	if current, _ := r.repeats.index.Load(r.hash()); current == r {
		r.repeats.index.Delete(r.hash())
	}
}

func (r *Repeat) hash() uint64 { return maphash.Bytes(r.repeats.seed, r.transcript) }
