package main

import (
	"runtime"
	"runtime/metrics"
	"slices"
	"time"
)

// samples is how many times a run's usage is sampled.
const samples = 10

// usage is what the whole process holds at one moment: the shop and the shoppers.
type usage struct {
	heapMiB    float64 // live at the last garbage collection
	goroutines float64
}

// sampleUsage takes a sample in the middle of each period until stop is called, which returns them.
func sampleUsage(period time.Duration) (stop func() []usage) {
	stopped, result := make(chan struct{}), make(chan []usage)
	go func() {
		var taken []usage
		heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		for next := time.Now().Add(period / 2); ; next = next.Add(period) {
			select {
			case <-time.After(time.Until(next)):
				metrics.Read(heap)
				taken = append(taken, usage{float64(heap[0].Value.Uint64()) / (1 << 20), float64(runtime.NumGoroutine())})
			case <-stopped:
				result <- taken
				return
			}
		}
	}()
	return func() []usage {
		close(stopped)
		return <-result
	}
}

// level reports whether the median of a series' second half is at most a fifth above the peak of
// its first half.
func level(series []float64) bool {
	first, second := series[:len(series)/2], slices.Sorted(slices.Values(series[len(series)/2:]))
	return len(first) > 0 && second[len(second)/2] <= 1.2*slices.Max(first)
}
