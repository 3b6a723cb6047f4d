package seam

import "net/http"

// Fronted is an Exchange whose framework has a writer of its own that runs no hooks, as Gin has.
type Fronted interface {
	// Behind returns what that writer leads to, or nil if middleware has replaced it.
	Behind() http.ResponseWriter
}
