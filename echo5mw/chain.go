package echo5mw

import (
	"strings"
	"sync/atomic"

	"github.com/routecache/routecache/internal/echocommon"
	"github.com/routecache/routecache/internal/seam"
)

// chains tells which annotations are certain to be the last of a route. Echo keeps neither a route's
// middleware nor its handler, so this is worked out as the routes are added.
type chains struct {
	wrapped atomic.Uint64 // how often an annotation has been put around a handler
	byHand  atomic.Bool   // other code than the router has done that, so any handler may hold one
}

// link is an annotation around one handler. The zero link knows nothing.
type link struct {
	chains *chains
	first  bool // no annotation has wrapped a handler between this one's making and its use here
}

// link is called by an annotation as it wraps a handler. made is what wrapped was when it was made.
func (cs *chains) link(made uint64) link {
	if cs.byHand.Load() {
		return link{}
	}
	first := cs.wrapped.Add(1) == made+1
	switch builder() {
	case "(*DefaultRouter).Add":
		return link{cs, first}
	case "(*Echo).buildRouterChains": // for Use and Pre, after which the router comes
	default:
		cs.byHand.Store(true)
	}
	return link{}
}

// rest relies on the router building a chain from the inside out, after all its middleware was made.
func (l link) rest() seam.Rest {
	if l.first && !l.chains.byHand.Load() {
		return seam.HandlerOnly
	}
	return seam.Unknown
}

// builder names the function that is building a chain, without Echo's import path. If a release of
// Echo renames it, the cost is a miss.
func builder() string {
	const skip = 4 // this function, link, the annotation, and Echo's applyMiddleware
	return strings.TrimPrefix(echocommon.Caller(skip), "github.com/labstack/echo/v5.")
}
