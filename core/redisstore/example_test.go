package redisstore_test

import (
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/nethttpmw"
)

// Every instance of the service runs this. Redis is first contacted when a request comes.
func Example() {
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	defer func() { _ = client.Close() }()
	shared, err := redisstore.New(client, redisstore.Config{Prefix: "shop"})
	if err != nil {
		log.Print(err)
		return
	}
	cache := nethttpmw.New(core.Config{Store: shared})
	defer cache.Close()

	mux := http.NewServeMux()
	mux.Handle("GET /files/", cache.Route(core.TTL(time.Hour))(http.FileServer(http.Dir("public"))))
	server := &http.Server{Addr: "localhost:8080", Handler: cache.Handler(mux)}
	fmt.Println("ready to serve", server.Addr)
	// Output: ready to serve localhost:8080
}
