// Package codec reads and writes the primitives of the stored format. One Codec does either, so
// that a type lists its fields once for both directions.
package codec

import (
	"encoding/binary"
	"slices"
	"time"
)

// Codec encodes the values it is shown, or decodes into them. After bad input it decodes zeros.
type Codec struct {
	data     []byte
	decoding bool
	failed   bool
}

// NewEncoder returns a Codec that appends to data.
func NewEncoder(data []byte) *Codec { return &Codec{data: data} }

// NewDecoder returns a Codec that reads data, and keeps no part of it.
func NewDecoder(data []byte) *Codec { return &Codec{data: data, decoding: true} }

// Encoded returns what an encoder has written.
func (c *Codec) Encoded() []byte { return c.data }

// Complete reports whether a decoder has read all its input without fault.
func (c *Codec) Complete() bool { return !c.failed && len(c.data) == 0 }

// Int codes an integer as an unsigned varint of its 64 bits.
func Int[T ~int | ~int64 | ~uint8 | ~uint64](c *Codec, v *T) {
	if !c.decoding {
		c.data = binary.AppendUvarint(c.data, uint64(*v))
		return
	}
	value, n := binary.Uvarint(c.data)
	if n <= 0 {
		c.data, c.failed = nil, true
		return
	}
	*v, c.data = T(value), c.data[n:]
}

// length codes a count of things that take at least a byte each.
func (c *Codec) length(n int) int {
	Int(c, &n)
	if c.decoding && (n < 0 || n > len(c.data)) {
		c.data, c.failed = nil, true
		return 0
	}
	return n
}

// Bool codes 0 or 1.
func (c *Codec) Bool(v *bool) {
	var n uint8
	if *v {
		n = 1
	}
	if Int(c, &n); c.decoding {
		*v = n != 0
	}
}

// String codes a length and the bytes.
func (c *Codec) String(v *string) {
	if n := c.length(len(*v)); c.decoding {
		*v, c.data = string(c.data[:n]), c.data[n:]
	} else {
		c.data = append(c.data, *v...)
	}
}

// Bytes codes a length and the bytes.
func (c *Codec) Bytes(v *[]byte) {
	if n := c.length(len(*v)); c.decoding {
		*v, c.data = slices.Clone(c.data[:n]), c.data[n:]
	} else {
		c.data = append(c.data, *v...)
	}
}

// Time codes microseconds since 1970, or 0 for the zero time. A decoded time carries a monotonic
// reading, like one that this process took.
func (c *Codec) Time(v *time.Time) {
	var micros int64
	if !v.IsZero() {
		micros = v.UnixMicro()
	}
	if Int(c, &micros); c.decoding && micros != 0 {
		now := time.Now()
		*v = now.Add(time.UnixMicro(micros).Sub(now))
	}
}

// List codes a count and the elements.
func List[T any](c *Codec, v *[]T, element func(*T)) {
	if n := c.length(len(*v)); c.decoding && n > 0 {
		*v = make([]T, n)
	}
	for i := range *v {
		element(&(*v)[i])
	}
}
