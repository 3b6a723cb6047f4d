package echo5mw

import (
	"strings"
	"sync/atomic"

	"github.com/routecache/routecache/internal/echocommon"
	"github.com/routecache/routecache/internal/seam"
)

// annotation tells what follows it in each of its chains. Echo keeps neither a route's middleware nor its
// handler, so this is worked out as the routes are added.
type annotation struct {
	seam.Annotation
	byHand atomic.Bool // other code than Echo's has put it around a handler, perhaps for each request
}

// rest is called as the annotation wraps a handler. It relies on the router building a chain from the
// inside out, after all its middleware was made.
func (a *annotation) rest() seam.Rest {
	if a.byHand.Load() {
		return seam.Opaque
	}
	order := a.Wraps()
	switch builder() {
	case "(*DefaultRouter).Add":
		if order == seam.AfterItself {
			return seam.Unknown
		} else if order != seam.AfterAnother {
			return seam.HandlerOnly
		}
	case "(*Echo).buildRouterChains": // for Use and Pre, after which the router comes
	default:
		a.byHand.Store(true)
		a.Hidden()
	}
	return seam.Opaque
}

// builder names the function that is building a chain, without Echo's import path. If a release of
// Echo renames it, the cost is a miss.
func builder() string {
	const skip = 4 // this function, rest, the middleware, and Echo's applyMiddleware
	return strings.TrimPrefix(echocommon.Caller(skip), "github.com/labstack/echo/v5.")
}
