package nesting

import (
	"bytes"
	"net/http"
	"strconv"

	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/internal/seam"
)

// An entry that an annotation did not make, such as one from Set, may be meant for an annotation further
// in, behind authentication. A request that ends with none taking over says little: a refusal, a redirect
// or a login page may come from middleware before it. So where one may well follow, the proof is a run that
// repeats the body of such an entry, which that middleware would not.

// IsInnermost reports whether no other annotation follows on a request's chain, given what the adapter can see.
func (p *Place) IsInnermost(r *http.Request, route string, rest seam.Rest) bool {
	t, chain := p.tracker, Chain(r, route)
	others := t.routes.Load()
	if !p.coversAll {
		others--
	}
	switch hidden := t.hidden.Load(); {
	case rest == seam.Annotated:
		return false
	case !p.hasInner.Load() && (p.coversAll && others == 0 || !p.coversAll && rest == seam.HandlerOnly && Routed(route) && !hidden):
		return true
	case others > 0 && (rest == seam.Opaque || hidden):
		return t.repeated.Has(p.ID, chain)
	}
	return t.succeeded.Has(p.ID, chain)
}

// Refused notes the body of an entry that was not served, since IsInnermost was false.
func (p *Place) Refused(chain string, body []byte) {
	p.hasRefused.Store(true)
	p.tracker.refused.Set(p.ID, withBody(chain, body), noteLife)
}

// Answered notes the body of a run that no annotation has taken over.
func (p *Place) Answered(chain string, body []byte) {
	if p.hasRefused.Load() && len(body) > 0 && p.tracker.refused.Has(p.ID, withBody(chain, body)) {
		p.tracker.repeated.Set(p.ID, chain, noteLife)
	}
}

// Finished notes the status of such a run, once it is stored.
func (p *Place) Finished(chain string, status int) {
	if status < http.StatusMultipleChoices {
		p.tracker.succeeded.Set(p.ID, chain, noteLife)
	}
}

// withBody leaves out the final newline that some JSON encoders add.
func withBody(chain string, body []byte) string {
	return strconv.FormatUint(xxh3.Hash(bytes.TrimSpace(body)), 36) + " " + chain
}
