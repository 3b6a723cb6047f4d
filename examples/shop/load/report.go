package main

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// report writes the two runs side by side.
func report(w io.Writer, without, with result) error {
	var out strings.Builder
	fmt.Fprintf(&out, "%-28s%14s%14s\n", "", "without cache", "with cache")
	row := func(name string, decimals int, figure func(result) float64) {
		fmt.Fprintf(&out, "%-28s%14.*f%14.*f\n", name, decimals, figure(without), decimals, figure(with))
	}
	count := func(name string, figure func(result) int64) {
		row(name, 0, func(r result) float64 { return float64(figure(r)) })
	}
	row("requests per second", 0, result.throughput)
	row("median, ms", 2, func(r result) float64 { return r.milliseconds(0.5) })
	row("p99, ms", 2, func(r result) float64 { return r.milliseconds(0.99) })
	count("reads", func(r result) int64 { return r.reads.Load() })
	count("writes", func(r result) int64 { return r.writes.Load() })
	count("disconnects", func(r result) int64 { return r.disconnects.Load() })
	count("database queries", func(r result) int64 { return r.queries })
	row("queries per read", 3, result.queriesPerRead)
	row("queries saved, %", 1, func(r result) float64 { return 100 * (1 - r.queriesPerRead()/without.queriesPerRead()) })
	count("wrong bodies", func(r result) int64 { return r.wrong.Load() })
	count("old reads", func(r result) int64 { return r.old.Load() })
	count("failed requests", func(r result) int64 { return r.failed.Load() })

	without.describe(&out, "Without the cache")
	with.describe(&out, "With the cache")
	_, err := io.WriteString(w, out.String())
	return err
}

// describe writes a run's usage from start to end, and its first fault of each kind.
func (r result) describe(out *strings.Builder, title string) {
	fmt.Fprintf(out, "\n%s, from start to end:\n", title)
	line := func(name string, decimals int, figure func(usage) float64) {
		fmt.Fprintf(out, "  %-16s", name)
		var series []float64
		for _, u := range r.usage {
			series = append(series, figure(u))
			fmt.Fprintf(out, "%6.*f", decimals, figure(u))
		}
		if level(series) {
			out.WriteString("  level\n")
		} else {
			out.WriteString("  GROWING\n")
		}
	}
	line("live heap, MiB", 1, func(u usage) float64 { return u.heapMiB })
	line("goroutines", 0, func(u usage) float64 { return u.goroutines })
	for _, err := range []error{r.wrong.first, r.old.first, r.failed.first} {
		if err != nil {
			fmt.Fprintf(out, "  %v\n", err)
		}
	}
}

func (r result) throughput() float64 {
	return float64(r.reads.Load()+r.writes.Load()) / r.elapsed.Seconds()
}

func (r result) milliseconds(quantile float64) float64 {
	return float64(r.latency.quantile(quantile)) / float64(time.Millisecond)
}

func (r result) queriesPerRead() float64 { return float64(r.queries) / float64(r.reads.Load()) }
