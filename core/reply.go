package core

import (
	"net/http"
	"strconv"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
)

// send writes a record to this request's client.
func (v *visit) send(r *store.Record, view *response.View) {
	view.Private, view.Traits, view.Encoder = v.private, v.traits, v.policy.encoder
	v.cache.send(v.x, v.r, r, view)
}

func (c *Cache) send(x seam.Exchange, request *http.Request, r *store.Record, view *response.View) {
	if r.Response.Send(x.Writer(), request, view) {
		if resizer, ok := c.store.(store.Resizer); ok {
			resizer.Resized(r)
		}
	}
}

// reply gives this request's client what a handler just made, error and all.
func (v *visit) reply(a *answer, view *response.View) {
	// A response that only failed to reach the store still gets its lifetime,
	// validator and encoding.
	view.Unstored = a.why != none && a.why != storeDown
	if a.unwritten {
		view.Private = v.private
		a.record.Response.SetHeaders(v.x.Writer().Header(), view)
	} else {
		v.send(a.record, view)
	}
	if a.committed {
		capture.Commit(v.x.Writer())
	}
	if a.err != nil {
		v.x.Fail(a.err)
	}
}

// serveFallback answers with an old copy, because the handler failed with this status.
func (v *visit) serveFallback(r *store.Record, status int) {
	note := cacheName + "; fwd=stale"
	if status >= http.StatusInternalServerError {
		note += "; fwd-status=" + strconv.Itoa(status)
	}
	v.count(staleHit, handlerError)
	v.send(r, &response.View{Note: note + "; detail=stale-if-error", Age: time.Since(r.Response.Born), Aged: true})
}

// refuse answers with an error of the cache's own.
func (v *visit) refuse(status int, why reason) {
	w := v.x.Writer()
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Add("Cache-Status", cacheName+"; detail="+why.String())
	text := "the request was cancelled before its response was ready"
	if why == onlyIfCached {
		text = "no stored response can answer this request"
	}
	v.count(bypassed, why)
	http.Error(w, text, status)
}

// The rest builds Cache-Status lines (RFC 9211).

const cacheName = "routecache"

func staleNote(overdue time.Duration) string {
	return cacheName + "; hit; ttl=-" + strconv.FormatInt(int64(overdue/time.Second)+1, 10) + "; detail=stale"
}

func bypassNote(why reason) string { return cacheName + "; fwd=bypass; detail=" + why.String() }

func forwardNote(found *finding, forced bool, params string, why reason) string {
	cause := "uri-miss"
	switch {
	case found.record != nil && (forced || found.age < found.record.Response.Life.TTL):
		cause = "request"
	case found.record != nil:
		cause = "stale"
	case found.sibling:
		cause = "vary-miss"
	}
	if why != none {
		params += "; detail=" + why.String()
	}
	return cacheName + "; fwd=" + cause + params
}
