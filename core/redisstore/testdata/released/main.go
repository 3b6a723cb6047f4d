// Command released is an instance of the tests' application, which they build against the first
// release. Its arguments are the address of Redis and the URL of the database. It prints its own
// address, and ends when its input does.
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/nethttpmw"
)

func main() {
	client := redis.NewClient(&redis.Options{Addr: os.Args[1], ReadTimeout: time.Minute})
	shared, err := redisstore.New(client, redisstore.Config{Timeout: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	target, err := url.Parse(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	cache, database := nethttpmw.New(core.Config{Store: shared}), httputil.NewSingleHostReverseProxy(target)
	mux := http.NewServeMux()
	mux.Handle("GET /items/{id}", cache.Route(core.TTL(time.Hour), core.Tags("items", "item:{id}"))(database))
	mux.Handle("PUT /items/{id}", database)
	mux.HandleFunc("POST /delete/{id}", func(w http.ResponseWriter, r *http.Request) {
		deleted, err := cache.Delete(r.Context(), core.URL("http://example.com/items/"+r.PathValue("id")))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Fprint(w, deleted)
	})
	server := httptest.NewServer(cache.Handler(mux))
	fmt.Println(server.URL)
	_, _ = io.Copy(io.Discard, os.Stdin)
}
