package main

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"
)

// tally counts what the shoppers saw. Its size is fixed, so it adds nothing to the heap's growth.
type tally struct {
	reads, writes, disconnects atomic.Int64
	wrong, old, failed         faults
	latency                    histogram
}

func (t *tally) count(r request, took time.Duration, err error) {
	if r.write {
		t.writes.Add(1)
	} else {
		t.reads.Add(1)
	}
	t.latency.add(took)

	switch {
	case errors.Is(err, errWrong):
		t.wrong.add(r, err)
	case errors.Is(err, errOld):
		t.old.add(r, err)
	case err != nil:
		t.failed.add(r, err)
	}
}

func (t *tally) correct() bool { return t.wrong.Load()+t.old.Load()+t.failed.Load() == 0 }

// faults counts the faults of one kind, and keeps the first to be read when the run is over.
type faults struct {
	atomic.Int64
	first error
}

func (f *faults) add(r request, err error) {
	if f.Add(1) == 1 {
		f.first = fmt.Errorf("%s %s: %w", r.method, r.path, err)
	}
}

// histogram counts durations from a microsecond to several minutes, in buckets 2% apart.
type histogram [1000]atomic.Int64

const bucketRatio = 1.02

func (h *histogram) add(d time.Duration) {
	bucket := math.Ceil(math.Log(max(1, float64(d)/float64(time.Microsecond))) / math.Log(bucketRatio))
	h[min(int(bucket), len(h)-1)].Add(1)
}

// quantile returns the upper edge of the bucket that holds quantile q.
func (h *histogram) quantile(q float64) time.Duration {
	var total int64
	for i := range h {
		total += h[i].Load()
	}
	bucket := 0
	for seen := h[0].Load(); float64(seen) < q*float64(total); seen += h[bucket].Load() {
		bucket++
	}
	return time.Duration(math.Pow(bucketRatio, float64(bucket)) * float64(time.Microsecond))
}
