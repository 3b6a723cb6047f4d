// Package compress encodes whole bodies with gzip, zstd or brotli. A body is encoded once and sent
// many times, so the levels lean to size, short of those whose time grows steeply.
package compress

import (
	"bytes"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/routecache/routecache/internal/httprule"
)

const (
	gzipLevel   = 7
	brotliLevel = 5
	zstdWindow  = 1 << 20 // browsers refuse more than 8 MiB (RFC 9659)
)

type encoder interface {
	io.WriteCloser
	Reset(io.Writer)
}

var pools [httprule.Codings]sync.Pool

// Encode returns body in a coding other than Identity, or nil if that fails.
func Encode(coding httprule.Coding, body []byte) []byte {
	e, ok := pools[coding].Get().(encoder)
	if !ok {
		var err error
		if e, err = newEncoder(coding); err != nil {
			return nil
		}
	}
	var out bytes.Buffer
	e.Reset(&out)
	if _, err := e.Write(body); err != nil || e.Close() != nil {
		return nil
	}
	pools[coding].Put(e)
	return out.Bytes()
}

func newEncoder(coding httprule.Coding) (encoder, error) {
	switch coding {
	case httprule.Zstd:
		return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstdWindow))
	case httprule.Brotli:
		return brotli.NewWriterLevel(nil, brotliLevel), nil
	default:
		return gzip.NewWriterLevel(nil, gzipLevel)
	}
}
