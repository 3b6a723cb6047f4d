package main

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/routecache/routecache/examples/shop/internal/db"
	"github.com/routecache/routecache/examples/shop/internal/server"
)

// plan describes one run.
type plan struct {
	duration time.Duration
	shoppers int
	cached   bool

	edits, cartChanges, disconnects float64 // in percent

	// For tests: requests ends each shopper's run early, and wrap puts a fault in front of the shop.
	requests int
	wrap     func(http.Handler) http.Handler
}

func (p plan) validate() error {
	switch {
	case p.duration < time.Second || p.duration > time.Hour:
		return errors.New("-duration must be between 1s and 1h")
	case p.shoppers < 1 || p.shoppers > 1000:
		return errors.New("-shoppers must be between 1 and 1000")
	case min(p.edits, p.cartChanges, p.disconnects) < 0 || max(p.edits+p.cartChanges, p.disconnects) >= 100:
		return errors.New("-edits, -cart-changes and -disconnects must not be negative, and must leave some reads")
	}
	return nil
}

// result is what one run measured.
type result struct {
	*tally
	elapsed time.Duration
	queries int64 // SELECTs that reached the database
	usage   []usage
}

// run starts a shop on a new database, sends the shoppers in, and takes it all down again.
func run(p plan) (result, error) {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "shop-load")
	if err != nil {
		return result{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	database, err := db.Open(ctx, filepath.Join(dir, "shop.db"))
	if err != nil {
		return result{}, err
	}
	defer func() { _ = database.Close() }()
	truth, err := newOracle(ctx, database)
	if err != nil {
		return result{}, err
	}

	cache := server.NewCache(nil)
	defer cache.Close()
	handler, err := server.New(database, cache)
	if err != nil {
		return result{}, err
	}
	if !p.cached {
		cache.Close() // a closed cache passes every request to its handler
	}
	if p.wrap != nil {
		handler = p.wrap(handler)
	}
	shop := httptest.NewServer(handler)
	defer shop.Close()

	r := result{tally: new(tally)}
	start, queriesBefore := time.Now(), database.Reads()
	stopSampling := sampleUsage(p.duration / samples)
	var shoppers sync.WaitGroup
	for i := range p.shoppers {
		s := newShopper(i, shop.Listener.Addr().String(), p, truth, r.tally)
		shoppers.Go(func() { s.shop(start.Add(p.duration)) })
	}
	shoppers.Wait()
	r.elapsed, r.queries, r.usage = time.Since(start), database.Reads()-queriesBefore, stopSampling()
	return r, nil
}
