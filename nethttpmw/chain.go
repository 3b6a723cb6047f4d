package nethttpmw

import (
	"net/http"
	"reflect"
	"strings"
	"sync"

	"github.com/routecache/routecache/internal/seam"
)

// chains tells which annotations have no other inside them. A handler does not show what it holds, but
// chains are built from the inside out.
type chains struct {
	mu      sync.Mutex
	links   int     // how often an annotation has wrapped a handler
	plain   uintptr // the code of the first such handler, which could hold none
	reached uint64  // a bit for each of the first links that has had a request
}

// link notes that an annotation wraps next. It returns what tells the rest of that chain, which must be
// called for every request.
func (cs *chains) link(annotation seam.Annotation, next http.Handler) func() seam.Rest {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	var code uintptr // stays zero for a router, or for middleware that is a struct
	if f, ok := next.(http.HandlerFunc); ok {
		code = reflect.ValueOf(f).Pointer()
	}
	order, own := annotation.Wraps(), uint64(1)<<cs.links
	if cs.links++; order == seam.FirstOfAll {
		cs.plain = code
	}
	// A later handler may pass if it comes from the same function, as those of an application's own adapter
	// do. But that could be middleware, so each earlier link must have had a request before this one.
	alike := code != 0 && code == cs.plain && order != seam.AfterItself && own != 0
	return sync.OnceValue(func() seam.Rest {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		switch cs.reached |= own; {
		case order == seam.AfterAnother:
			return seam.Opaque
		case alike && cs.reached&(own-1) == own-1:
			return seam.HandlerOnly
		}
		return seam.Unknown
	})
}

func (x *exchange) Rest() seam.Rest {
	if route := x.Route(); route == "" || strings.HasSuffix(route, "/") || strings.HasSuffix(route, "*") {
		return seam.Opaque // routing is still to come, or a router may be mounted here
	}
	return x.rest
}
