package write

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/capture"
	"github.com/routecache/routecache/internal/tag"
)

// sessions appends the tags of the sessions whose cookie a header sets.
func (w *write) sessions(names []string, header http.Header) []string {
	if w.declared.isRead {
		return names
	}
	return appendSaved(names, w.cookies, header)
}

func appendSaved(names, cookies []string, header http.Header) []string {
	return tag.AppendSessions(names, cookies, func(name string) bool {
		return slices.ContainsFunc(header["Set-Cookie"], func(line string) bool { return strings.HasPrefix(line, name+"=") })
	})
}

// awaitCookies is for a header that has yet to leave. Middleware further out may still save a session.
func (w *write) awaitCookies(o *observed) {
	g := o.outermost
	if g == nil || !g.Idle() || len(w.cookies) == 0 {
		return
	}
	seen := w.sessions(nil, o.header)
	g.Listen(capture.OnStatus(func(int) {
		w.mu.Lock()
		defer w.mu.Unlock()
		if names := w.sessions(nil, g.Header()); len(names) > len(seen) {
			w.mark(w.ctx, w.route, names)
		}
	}))
}

// Redirected drops the pages of a session that a read has saved before it sent the client on, as a
// sign-in callback does. Other reads cannot count, since middleware may renew a cookie on every one.
func (wt *Watcher) Redirected(r *http.Request, route string, header http.Header) {
	if names := appendSaved(nil, r.Header["Cookie"], header); len(names) > 0 {
		wt.mark(r.Context(), wt.Telemetry.Route(route), names)
	}
}
