package nethttpmw

import (
	"net/http"
	"reflect"
	"sync"

	"github.com/routecache/routecache/internal/seam"
)

// chains tells which annotations have no other inside them. A handler does not show what it wraps, but
// chains are built from the inside out.
type chains struct {
	mu      sync.Mutex
	wrapped int     // how often an annotation has wrapped a handler
	plain   uintptr // the code of the first such handler, which could hold none
}

func (cs *chains) count() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.wrapped
}

// add notes that an annotation wraps next. made is what count was when that annotation was made.
func (cs *chains) add(made int, next http.Handler) seam.Rest {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	var code uintptr // stays zero for a router, or for middleware that is a struct
	if f, ok := next.(http.HandlerFunc); ok {
		code = reflect.ValueOf(f).Pointer()
	}
	if cs.wrapped++; cs.wrapped == 1 {
		cs.plain = code
	}
	// A later handler passes only if it comes from the same function, as those of an application's
	// own adapter do, and nothing was wrapped while its chain was being built.
	if code != 0 && code == cs.plain && cs.wrapped == made+1 {
		return seam.HandlerOnly
	}
	return seam.Unknown
}
