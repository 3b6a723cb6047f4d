package storetest_test

import (
	"fmt"
	"log"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/core/store/storetest"
)

// A store that keeps bytes can test its own handling of damage with a record from NewRecord.
func ExampleNewRecord() {
	record := storetest.NewRecord("http://shop.test/products/1", []byte("teapot"))
	record.Tags = []string{"products"}
	data, err := record.MarshalBinary()
	if err != nil {
		log.Fatal(err)
	}

	var read store.Record
	err = read.UnmarshalBinary(data)
	fmt.Println(read.Key, read.Tags, err)

	data[len(data)/2] ^= 1
	fmt.Println(read.UnmarshalBinary(data))
	// Output:
	// http://shop.test/products/1 [products] <nil>
	// routecache: record fails its checksum
}
