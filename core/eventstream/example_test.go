package eventstream_test

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/eventstream"
	"github.com/routecache/routecache/nethttpmw"
)

func Example() {
	cache := nethttpmw.New(core.Config{Resources: map[string]core.Resource{
		"products": {Paths: []string{"/products"}},
	}})
	defer cache.Close()
	changes, err := eventstream.New(cache.Cache, eventstream.Config{Resources: []string{"products"}})
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /changes", changes)
	server := httptest.NewServer(cache.Handler(mux))
	defer server.Close()

	// A browser would use EventSource.
	stream, err := server.Client().Get(server.URL + "/changes")
	if err != nil {
		panic(err)
	}
	defer stream.Body.Close()
	if err := cache.Invalidate(context.Background(), "products"); err != nil {
		panic(err)
	}
	for lines := bufio.NewScanner(stream.Body); lines.Scan(); {
		if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
			fmt.Println(data)
			break
		}
	}
	// Output: {"resources":["products"]}
}
