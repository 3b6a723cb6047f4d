// Package heaptest checks MaxBytes against the real heap. It is a package of its own, so that no
// other test allocates while it measures.
package heaptest
