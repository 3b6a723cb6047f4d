//go:build !race

package heaptest

const distinctURLs = 1_000_000
