package write

import (
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/tag"
)

// declared is what the innermost annotation says of a write.
type declared struct {
	isRead    bool
	names     []string
	lacking   string // a template that the route cannot fill
	onFailure bool
	drops     []policy.Selection
	again     time.Duration
}

func (w *write) Annotate(p *policy.Policy, x seam.Exchange, isRead bool) {
	d := declared{isRead: isRead, again: p.InvalidateAgain}
	if !isRead {
		var lacking string
		d.onFailure = len(p.OnFailure) > 0
		d.drops, lacking = p.FailureDrops(x)
		if d.names, d.lacking = tag.AppendFilled(nil, p.Invalidates, x); d.lacking == "" {
			d.lacking = lacking
		}
	}
	w.arrive(x)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.declared = d
}

func (w *write) IsRead() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.declared.isRead
}

func (w *write) Invalidated(names []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.returned {
		w.called = append(w.called, names...)
	}
}

// names returns all that the write invalidates, given its response.
func (w *write) names(status int, header http.Header) (names []string) {
	switch d := &w.declared; {
	case d.isRead:
	case status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect:
		// The client is told to make the write elsewhere. RFC 9111, 4.4 still asks for its own URL.
		if path := key.SentPath(w.request); path == pattern.Clean(path) {
			names = []string{path}
		}
	case status < http.StatusBadRequest || d.onFailure && status >= http.StatusInternalServerError:
		names = w.changed(header)
	}
	names = w.sessions(names, header) // whatever the status: a refusal may leave a message in the session
	if w.returned && len(w.called) > 0 {
		names = tag.Distinct(append(names, w.called...))
	}
	return names
}

// changed returns what the request and its response name, with the related resources.
func (w *write) changed(header http.Header) []string {
	r := w.request
	if w.declared.lacking != "" {
		w.Telemetry.WarnOfTemplate(w.route.Name, w.declared.lacking, "each write to the route clears the whole cache")
		return []string{store.Everything}
	}
	// The URL may have been rewritten in place since arrive.
	names := slices.Concat(w.Resources.AppendPaths(w.paths, r), w.declared.names, httprule.Groups(header["Cache-Group-Invalidation"]))
	for _, field := range [...]string{"Location", "Content-Location"} { // RFC 9111, 4.4
		if location := httprule.First(header, field); location != "" {
			base := url.URL{Path: key.SentPath(r)}
			if u, err := base.Parse(location); err == nil && (u.Host == "" || key.SameHost(r, u)) {
				names = append(names, "/"+u.Path)
			}
		}
	}
	return w.Resources.WithRelated(names)
}
