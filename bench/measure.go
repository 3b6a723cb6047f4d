package main

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	rounds    = 61
	roundTime = 15 * time.Millisecond
)

// nanos is the time of one operation.
type nanos float64

func (n nanos) String() string {
	switch {
	case n >= 1e6:
		return fmt.Sprintf("%.1f ms", n/1e6)
	case n >= 1e4:
		return fmt.Sprintf("%.0f µs", n/1e3)
	case n >= 1e3:
		return fmt.Sprintf("%.2f µs", n/1e3)
	}
	return fmt.Sprintf("%.0f ns", n)
}

// inTurn takes samples in turn, so that a change in the machine's pace touches all alike.
func inTurn[T ~float64](count int, samplers ...func() T) [][]T {
	samples := make([][]T, len(samplers))
	for range count {
		for i, sample := range samplers {
			samples[i] = append(samples[i], sample())
		}
	}
	return samples
}

func median[T ~float64](samples []T) T { return slices.Sorted(slices.Values(samples))[len(samples)/2] }

// medians returns the median of each sampler, when they are taken in turn.
func medians[T ~float64](count int, samplers ...func() T) (result []T) {
	for _, samples := range inTurn(count, samplers...) {
		result = append(result, median(samples))
	}
	return result
}

// medianRatio compares each sample with the rival's of the same turn. That suits long samples, between
// whose turns the pace changes by more than the rivals differ.
func medianRatio(samples, rivals []float64) float64 {
	ratios := make([]float64, len(samples))
	for i := range ratios {
		ratios[i] = samples[i] / rivals[i]
	}
	return median(ratios)
}

// compare returns the median time of each operation.
func compare(operations ...func()) []nanos {
	var samplers []func() nanos
	for _, op := range operations {
		samplers = append(samplers, func() nanos { return together(op) })
	}
	runtime.GC()
	return medians(rounds, samplers...)
}

// together repeats each operation on a goroutine of its own for one round. It returns the time
// that passed per operation done.
func together(operations ...func()) nanos {
	const batch = 64
	counts, start := make([]int, len(operations)), time.Now()
	var running sync.WaitGroup
	for i, op := range operations {
		running.Go(func() {
			count := 0
			for ; time.Since(start) < roundTime; count += batch {
				for range batch {
					op()
				}
			}
			counts[i] = count
		})
	}
	running.Wait()
	total := 0
	for _, count := range counts {
		total += count
	}
	return nanos(time.Since(start)) / nanos(total)
}

// cost is what one operation takes. The processor time includes the garbage collector's on other
// cores, and leaves out the time that other processes had.
type cost struct{ elapsed, cpu nanos }

func costOf(count int, op func()) cost {
	before := cpuTime()
	elapsed := timeEach(count, op)
	return cost{elapsed, nanos(cpuTime()-before) / nanos(count)}
}

func (c cost) over(other cost) string {
	return fmt.Sprintf("%.2f times (%.2f in CPU time)", c.elapsed/other.elapsed, c.cpu/other.cpu)
}

// medianCosts is medians for both parts of a cost.
func medianCosts(count int, samplers ...func() cost) []cost {
	var parts []func() nanos
	for _, sample := range samplers {
		var last cost
		parts = append(parts, func() nanos { last = sample(); return last.elapsed }, func() nanos { return last.cpu })
	}
	var costs []cost
	for pair := range slices.Chunk(medians(count, parts...), 2) {
		costs = append(costs, cost{pair[0], pair[1]})
	}
	return costs
}

// timeEach returns the mean time of count operations.
func timeEach(count int, op func()) nanos {
	start := time.Now()
	for range count {
		op()
	}
	return nanos(time.Since(start)) / nanos(count)
}
