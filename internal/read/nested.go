package read

import (
	"cmp"
	"net/http"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/seam"
)

// Wraps is seam.Annotation's.
func (a *Annotation) Wraps() seam.Order { return a.place.Wraps() }

// runChain runs the rest of the chain into the recorder. If that holds another annotation, the fill is
// taken over even though middleware answers before that one is reached.
func (f *fill) runChain(inner *http.Request) seam.Result {
	r, inside := f.read, f.Inside()
	if r.place.SeesInner(r.x) {
		inside.TakeOver()
	}
	result := seam.Run(r.x, &f.recorder, inner)
	switch route := cmp.Or(result.Route, r.route.Name); {
	case f.IsTakenOver():
		r.place.TakenOverAt(r.req, route)
	case f.recorder.Mode() == capture.Mute: // the cache has to answer
	case r.place.IsOuter(r.req, route):
		inside.TakeOver()
	default:
		r.place.Answered(f.chain, f.recorder.Body())
	}
	return result
}
