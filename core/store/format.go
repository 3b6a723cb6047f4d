package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/routecache/routecache/internal/codec"
	"github.com/routecache/routecache/internal/response"
)

// An encoded record is the magic, the version, the fields in the order of walk, and a CRC-32C of
// all that. docs/redis.md describes it. Stored records must stay readable: a change to the fields
// needs a new version, and the old one must still decode.
const (
	magic = "RC"
	// Version 2 adds Rules at the end. A record that has none is still written as version 1.
	firstVersion, rulesVersion = 1, 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// MarshalBinary encodes the record in a versioned format that later releases can read.
func (r *Record) MarshalBinary() ([]byte, error) {
	version := byte(firstVersion)
	if r.Response.Rules != "" {
		version = rulesVersion
	}
	c := codec.NewEncoder(append(append(make([]byte, 0, len(r.Response.Body)+512), magic...), version))
	r.walk(c, version)
	data := c.Encoded()
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli)), nil
}

// UnmarshalBinary decodes what MarshalBinary wrote. It fails on damaged data and on an unknown
// version, which a store should treat as a miss.
func (r *Record) UnmarshalBinary(data []byte) error {
	const head = len(magic) + 1
	end := len(data) - crc32.Size
	switch {
	case end < head || string(data[:len(magic)]) != magic:
		return errors.New("routecache: not a record")
	case data[len(magic)] < firstVersion || data[len(magic)] > rulesVersion:
		return fmt.Errorf("routecache: unknown record version %d", data[len(magic)])
	case crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]):
		return errors.New("routecache: record fails its checksum")
	}
	*r = Record{Response: new(response.Response)}
	c := codec.NewDecoder(data[head:end])
	r.walk(c, data[len(magic)])
	if !c.Complete() || !r.Response.Plausible() {
		return errors.New("routecache: malformed record")
	}
	return nil
}

func (r *Record) walk(c *codec.Codec, version byte) {
	c.String(&r.Key)
	c.String(&r.VariantOf)
	codec.List(c, &r.Tags, c.String)
	codec.Int(c, &r.Stamp.Epoch)
	codec.Int(c, &r.Stamp.Seq)
	c.Time(&r.Expires)
	r.Response.Walk(c)
	if version >= rulesVersion {
		c.String(&r.Response.Rules)
	}
}
