// Load starts a shop on loopback and keeps it busy with reads, writes and disconnects, first
// without its cache and then with it. It checks every answer, and fails if one is wrong or old.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"time"
)

func main() {
	var p plan
	flag.DurationVar(&p.duration, "duration", 30*time.Second, "length of each of the two runs")
	flag.IntVar(&p.shoppers, "shoppers", 32, "concurrent clients")
	flag.Float64Var(&p.edits, "edits", 0.2, "`percent` of requests that edit a product")
	flag.Float64Var(&p.cartChanges, "cart-changes", 2, "`percent` of requests that change a cart")
	flag.Float64Var(&p.disconnects, "disconnects", 1, "`percent` of reads and edits whose client hangs up")
	flag.Parse()
	if err := p.validate(); err != nil {
		log.Fatal(err)
	}

	fmt.Printf("%d shoppers for %v: %v%% product edits, %v%% cart changes, %v%% disconnects (%s, %d CPUs)\n\n",
		p.shoppers, p.duration, p.edits, p.cartChanges, p.disconnects, runtime.Version(), runtime.NumCPU())
	without, err := run(p)
	if err != nil {
		log.Fatal(err)
	}
	p.cached = true
	with, err := run(p)
	if err != nil {
		log.Fatal(err)
	}
	if err := report(os.Stdout, without, with); err != nil {
		log.Fatal(err)
	}
	if !without.correct() || !with.correct() {
		os.Exit(1)
	}
}
