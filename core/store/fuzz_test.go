package store_test

import (
	"encoding/binary"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/response"
)

// FuzzRecord supplies the checksum itself, or hardly any input would reach the decoder.
func FuzzRecord(f *testing.F) {
	born := time.Date(2030, time.March, 4, 0, 0, 0, 0, time.UTC)
	for _, content := range []response.Content{{Status: http.StatusNoContent}, {
		Status: http.StatusOK, Body: []byte("body"), ETag: `"a"`, Born: born, Life: response.Lifetime{TTL: time.Minute, NeverStale: true},
		Fields: response.FieldsOf(http.Header{"Vary": {"Accept", "Origin"}, "Content-Type": {"text/plain"}}),
		Method: http.MethodGet, URL: "http://app.test/a", Vary: []string{"Accept"}, Excused: []string{"users"}, Origin: true,
	}} {
		record := store.Record{Key: "key", Tags: []string{"/a"}, Stamp: store.Stamp{Epoch: 1, Seq: 2}, Expires: content.Born}
		record.Response = &response.Response{Content: content}
		data, err := record.MarshalBinary()
		require.NoError(f, err)
		f.Add(data[:len(data)-crc32.Size], uint(0))
		f.Add(data[:len(data)-crc32.Size], uint(77))
		f.Add(data[:len(data)/2], uint(0))
	}
	castagnoli := crc32.MakeTable(crc32.Castagnoli)
	f.Fuzz(func(t *testing.T, fields []byte, bit uint) {
		data := binary.BigEndian.AppendUint32(slices.Clone(fields), crc32.Checksum(fields, castagnoli))
		var record, again store.Record
		if record.UnmarshalBinary(data) != nil {
			return
		}
		data[bit/8%uint(len(data))] ^= 1 << (bit % 8)
		require.Error(t, again.UnmarshalBinary(data), "one bit has changed")
		clear(data) // the record keeps no part of its input

		encoded, err := record.MarshalBinary()
		require.NoError(t, err)
		require.NoError(t, again.UnmarshalBinary(encoded))
		for _, times := range [][2]time.Time{{record.Expires, again.Expires}, {record.Response.Born, again.Response.Born}} {
			// Each decoding takes its own monotonic reading, and stops at the longest Duration from now.
			if times[0].IsZero() || time.Since(times[0]).Abs() < 200*365*24*time.Hour {
				require.Equal(t, times[0].UnixMicro(), times[1].UnixMicro())
			}
		}
		again.Expires, again.Response.Born = record.Expires, record.Response.Born
		require.Equal(t, record, again)

		client := httptest.NewRecorder()
		record.Response.Send(client, &http.Request{Method: http.MethodGet}, &response.View{Aged: true, Age: time.Since(record.Response.Born)})
		require.Equal(t, record.Response.Status, client.Code)
	})
}
