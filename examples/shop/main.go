// Shop is a small web shop on Gin and SQLite, with routecache in front of its database.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/redisstore"
	"github.com/routecache/routecache/examples/shop/internal/db"
	"github.com/routecache/routecache/examples/shop/internal/server"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "`address` to listen on")
	file := flag.String("db", "shop.db", "SQLite `file`, made and seeded if it is missing")
	redisAddr := flag.String("redis", "", "`address` of a Redis server through which copies of the shop share their cache")
	flag.Parse()

	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Shop       http://%[1]s/\nInspector  http://%[1]s/inspector/\nMetrics    http://%[1]s/metrics\n", listener.Addr())

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = serve(ctx, listener, *file, *redisAddr)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// serve runs one copy of the shop until ctx ends.
func serve(ctx context.Context, listener net.Listener, file, redisAddr string) error {
	database, err := db.Open(ctx, file)
	if err != nil {
		return err
	}
	defer func() { _ = database.Close() }()

	var store core.Store // nil is this process's memory
	if redisAddr != "" {
		client := redis.NewClient(&redis.Options{Addr: redisAddr})
		defer func() { _ = client.Close() }()
		if store, err = redisstore.New(client, redisstore.Config{}); err != nil {
			return err
		}
	}
	cache := server.NewCache(store)
	defer cache.Close()

	handler, err := server.New(database, cache)
	if err != nil {
		return err
	}
	web := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	// Closing the cache ends the event streams, which Shutdown would otherwise wait for.
	web.RegisterOnShutdown(func() { cache.Close() })

	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		grace, cancel := context.WithTimeout(context.Background(), 15*time.Second)
		defer cancel()
		return web.Shutdown(grace)
	}
}
