// Package tag works out the names by which writes reach entries: paths, resources and tags.
package tag

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/seam"
)

// Max is how many tags an entry may have.
const Max = 256

// Resources are the configured resources.
type Resources struct {
	Paths   pattern.Paths
	Related map[string][]string
}

// AppendPaths appends what ties a request to writes: its path, as sent and as rewritten, and
// the resources that match either.
func (res *Resources) AppendPaths(dst []string, r *http.Request) []string {
	sent := key.SentPath(r)
	dst = res.appendPath(dst, sent)
	if r.URL.Path != sent {
		dst = res.appendPath(dst, r.URL.Path)
	}
	return dst
}

func (res *Resources) appendPath(dst []string, path string) []string {
	path = pattern.Clean(path)
	if !slices.Contains(dst, path) {
		dst = append(dst, path)
	}
	return res.Paths.Match(dst, path)
}

// WithRelated returns names and, one hop away, the resources related to them.
func (res *Resources) WithRelated(names []string) []string {
	all := slices.Clone(names)
	for _, name := range names {
		all = append(all, res.Related[name]...)
	}
	return Distinct(all)
}

// AppendFilled appends the templates, filled from x's route. If one names a parameter that the
// route lacks, it returns that template too.
func AppendFilled(dst []string, templates []pattern.Template, x seam.Exchange) (_ []string, lacking string) {
	for _, t := range templates {
		tag, ok := t.Fill(x.Param)
		if !ok {
			lacking = t.String()
			continue
		}
		dst = Append(dst, tag)
		// Echo and chi leave a parameter escaped if the path has an unusual spelling.
		if x.Request().URL.RawPath != "" {
			if decoded, err := url.PathUnescape(tag); err == nil {
				dst = Append(dst, decoded)
			}
		}
	}
	return dst, lacking
}

// Append appends a resource, tag or path in its one spelling, unless dst has it.
func Append(dst []string, name string) []string {
	if IsPath(name) {
		name = pattern.Clean(name)
	}
	if name == "" || slices.Contains(dst, name) {
		return dst
	}
	return append(dst, name)
}

// Distinct returns names in their one spelling, sorted, each once.
func Distinct(names []string) []string {
	out := make([]string, 0, len(names))
	for _, name := range names {
		if IsPath(name) {
			name = pattern.Clean(name)
		}
		if name != "" {
			out = append(out, name)
		}
	}
	slices.Sort(out)
	return slices.Compact(out)
}

// IsPath reports whether a name is a path, rather than a resource or a tag.
func IsPath(name string) bool { return strings.HasPrefix(name, "/") }

// Overlap reports whether two lists have a name in common.
func Overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(name string) bool { return slices.Contains(b, name) })
}
