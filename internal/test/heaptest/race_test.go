//go:build race

package heaptest

// The race detector makes each request several times slower. This many still overfill every budget.
const distinctURLs = 60_000
