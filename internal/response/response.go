// Package response holds a handler's response in the form that is stored and shared, and sends it
// to a client.
package response

import (
	"encoding/base64"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/internal/codec"
)

// Forever is a duration that never runs out.
const Forever time.Duration = math.MaxInt64

// Lifetime says for how long a response may be used. The windows begin when the TTL ends.
type Lifetime struct {
	TTL                  time.Duration
	StaleWhileRevalidate time.Duration
	StaleIfError         time.Duration
	// StaleIfUnreachable applies when a gateway could not reach its origin (RFC 9111, 4.2.4).
	StaleIfUnreachable time.Duration
	// Revalidate is for how long the response is kept for the sake of its validators.
	Revalidate time.Duration
	// NeverStale forbids use after the TTL, even if a client would accept it.
	NeverStale bool
}

// Total returns the age at which a response is of no more use.
func (l Lifetime) Total() time.Duration {
	return l.TTL + min(Forever-l.TTL, max(l.StaleWhileRevalidate, l.StaleIfError, l.StaleIfUnreachable, l.Revalidate))
}

// Control is the Cache-Control that a response gets if the application sets none.
type Control struct{ Public, Private string }

// Content is the part of a Response that is stored. It does not change once it is shared.
type Content struct {
	Status  int
	Fields  Fields
	Body    []byte
	ETag    string // generated, if the handler set none
	Control Control

	Born time.Time // when its age was zero
	Life Lifetime

	// The request that made it.
	Method, URL, Route string
	Selecting          Fields // the headers that chose this response, less any credential
	Personal           bool   // it belongs to one caller

	Vary    []string // names the request headers that select it
	Variant string   // their digest, from key.Builder.Variant
	Depth   int      // how many annotations its request had passed before the one that stored it
	Origin  bool     // its own headers gave it its lifetime
	// Rules is a digest of the options and settings that say who may get it. It is empty in the first
	// stored format, and while the response is Unrouted.
	Rules string

	// A route may add tags to a response after it was stored. They must not have been invalidated
	// since the clock read Since, unless they are Excused: only the write that stored the response
	// invalidated those.
	Since   uint64
	Excused []string
	// Unrouted is set while a response that the application stored has not met its route, and
	// OwnLife if the application chose its lifetime.
	Unrouted, OwnLife bool
}

// AnyVariant is the Variant of a response that serves every request for its key.
const AnyVariant = "*"

// Response is Content with what this process has derived from it.
type Response struct {
	Content

	// Vetted is the ID of an annotation that has checked the response against its route.
	Vetted atomic.Uint64
	// Retry spaces the refreshes that follow a failed one.
	Retry atomic.Pointer[Retry]
	// Label is the version under which a shared store holds the response. It is set before the
	// response is shared.
	Label string

	plainOnce   sync.Once
	plain       form
	packed      atomic.Pointer[packedForms]
	packedBytes atomic.Int64

	room     Room                         // for Fields
	lentRoom [ownLines + fewFields]string // for plain
}

// Init gives the zero Response its content, with a copy of the fields that shares nothing.
func (r *Response) Init(content *Content) {
	var lines []string
	r.Content = *content
	r.Fields, lines = r.room.copy(content.Fields)
	ownTexts(lines)
}

// Retry says when and how a stale response may next be refreshed.
type Retry struct {
	At         time.Time
	Failures   int
	Foreground bool // a replay did not reach the route, so a caller must run the handler
}

// Fresh reports whether the response is within its TTL at now.
func (c *Content) Fresh(now time.Time) bool { return now.Sub(c.Born) < c.Life.TTL }

// Size estimates the bytes of memory that the response holds, prebuilt headers included.
func (r *Response) Size() int64 {
	const fixed = 896
	size := fixed + cap(r.Body) + r.Fields.size() + r.Selecting.size() + len(r.ETag) + len(r.URL) + len(r.Variant) + len(r.Label)
	for _, names := range [][]string{r.Vary, r.Excused} {
		for _, name := range names {
			size += 16 + len(name)
		}
	}
	return int64(size) + r.packedBytes.Load()
}

const etagSumBytes = 16

// GenerateETag returns a strong entity tag for a body.
func GenerateETag(body []byte) string {
	sum := xxh3.Hash128(body).Bytes()
	var tag [24]byte
	tag[0], tag[23] = '"', '"'
	base64.RawURLEncoding.Encode(tag[1:], sum[:etagSumBytes])
	return string(tag[:])
}

// Walk shows a codec each field of the first stored format, in its order.
func (c *Content) Walk(k *codec.Codec) {
	field := func(f *Field) {
		k.String(&f.Name)
		codec.Int(k, &f.Op)
		codec.List(k, &f.Values, k.String)
	}
	codec.Int(k, &c.Status)
	codec.List(k, (*[]Field)(&c.Fields), field)
	k.String(&c.ETag)
	k.String(&c.Control.Public)
	k.String(&c.Control.Private)

	k.Time(&c.Born)
	codec.Int(k, &c.Life.TTL)
	codec.Int(k, &c.Life.StaleWhileRevalidate)
	codec.Int(k, &c.Life.StaleIfError)
	codec.Int(k, &c.Life.StaleIfUnreachable)
	codec.Int(k, &c.Life.Revalidate)
	k.Bool(&c.Life.NeverStale)

	k.String(&c.Method)
	k.String(&c.URL)
	k.String(&c.Route)
	codec.List(k, (*[]Field)(&c.Selecting), field)
	k.Bool(&c.Personal)

	codec.List(k, &c.Vary, k.String)
	k.String(&c.Variant)
	codec.Int(k, &c.Depth)
	k.Bool(&c.Origin)

	codec.Int(k, &c.Since)
	codec.List(k, &c.Excused, k.String)
	k.Bool(&c.Unrouted)
	k.Bool(&c.OwnLife)

	k.Bytes(&c.Body)
}

// Plausible reports whether content is safe to send. net/http panics on a status out of range.
func (c *Content) Plausible() bool { return c.Status >= 200 && c.Status <= 999 && c.Life.TTL >= 0 }
