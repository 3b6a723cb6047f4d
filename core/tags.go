package core

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/seam"
)

// Tags gives a route's entries names by which to invalidate them. "{id}" in a tag is filled from
// the route's parameter of that name. Tags and resources share one namespace.
func Tags(tags ...string) Option {
	return func(p *policy) (err error) {
		p.tags, err = appendTemplates("Tags", p.tags, tags)
		return err
	}
}

// Invalidates names the resources and tags that a successful write to the route drops, besides
// its own path and the resources that match it. "{id}" is filled as in [Tags].
func Invalidates(names ...string) Option {
	return func(p *policy) (err error) {
		p.invalidates, err = appendTemplates("Invalidates", p.invalidates, names)
		return err
	}
}

// failureDrop is one thing that DropOnFailure drops.
type failureDrop struct {
	selector  Selector           // nil for the request's own entry
	templates []pattern.Template // the names of a selector from Named or WithRelated
}

// DropOnFailure drops entries when the handler gives a 5xx, reports an error or panics: those that
// the selectors pick, or with none the request's own. "{id}" in a name is filled as in [Tags].
// On a write route, a 5xx then also invalidates all that a success would.
func DropOnFailure(selectors ...Selector) Option {
	return func(p *policy) error {
		if len(selectors) == 0 {
			p.onFailure = append(slices.Clip(p.onFailure), failureDrop{})
		}
		for _, selector := range selectors {
			drop := failureDrop{selector: selector}
			s, err := checkSelector(selector)
			if err != nil {
				return fmt.Errorf("DropOnFailure: %w", err)
			}
			if drop.templates, err = appendTemplates("DropOnFailure", nil, s.names); err != nil {
				return err
			}
			p.onFailure = append(slices.Clip(p.onFailure), drop)
		}
		return nil
	}
}

func appendTemplates(option string, dst []pattern.Template, texts []string) ([]pattern.Template, error) {
	for _, text := range texts {
		t, err := pattern.ParseTemplate(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %q: %w", option, text, err)
		}
		dst = append(slices.Clip(dst), t)
	}
	return dst, nil
}

// appendFilled appends the templates, filled from x's route. If one names a parameter that the
// route lacks, it returns that template too.
func appendFilled(dst []string, templates []pattern.Template, x seam.Exchange) (_ []string, lacking string) {
	for _, t := range templates {
		tag, ok := t.Fill(x.Param)
		if !ok {
			lacking = t.String()
			continue
		}
		dst = appendName(dst, tag)
		// Echo and chi leave a parameter escaped if the path has an unusual spelling.
		if x.Request().URL.RawPath != "" {
			if decoded, err := url.PathUnescape(tag); err == nil {
				dst = appendName(dst, decoded)
			}
		}
	}
	return dst, lacking
}

// failureSelectors returns what a policy drops on failure besides the request's own entry.
func (p *policy) failureSelectors(x seam.Exchange) (selectors []Selector, lacking string) {
	for _, drop := range p.onFailure {
		switch {
		case drop.templates != nil:
			s := drop.selector.selection()
			var missing string
			if s.names, missing = appendFilled(nil, drop.templates, x); missing != "" {
				lacking = missing
			}
			selectors = append(selectors, s)
		case drop.selector != nil:
			selectors = append(selectors, drop.selector)
		}
	}
	return selectors, lacking
}

func (p *policy) dropsOwnOnFailure() bool {
	return slices.ContainsFunc(p.onFailure, func(d failureDrop) bool { return d.selector == nil })
}

func (c *Cache) dropAfterFailure(ctx context.Context, selectors []Selector) {
	for _, selector := range selectors {
		if err := c.drop(ctx, selector); err != nil {
			c.log.LogAttrs(ctx, slog.LevelWarn, "routecache: DropOnFailure failed", slog.Any("error", err))
		}
	}
}

func (c *Cache) warnOfTemplate(route, template, consequence string) {
	c.warnOnce(route+" "+template, "routecache: a tag names a parameter that its route lacks, so "+consequence,
		slog.String("route", route), slog.String("tag", template))
}

// appendName appends a resource, tag or path in its one spelling, unless dst has it.
func appendName(dst []string, name string) []string {
	if isPath(name) {
		name = pattern.Clean(name)
	}
	if name == "" || slices.Contains(dst, name) {
		return dst
	}
	return append(dst, name)
}

// distinct returns names in their one spelling, sorted, each once.
func distinct(names []string) []string {
	out := make([]string, 0, len(names))
	for _, name := range names {
		if isPath(name) {
			name = pattern.Clean(name)
		}
		if name != "" {
			out = append(out, name)
		}
	}
	slices.Sort(out)
	return slices.Compact(out)
}

func isPath(name string) bool { return strings.HasPrefix(name, "/") }

// appendPathTags appends what ties a request to writes: its path, as sent and as rewritten, and
// the resources that match either.
func (c *Cache) appendPathTags(dst []string, r *http.Request) []string {
	sent := key.SentPath(r)
	dst = c.appendPath(dst, sent)
	if r.URL.Path != sent {
		dst = c.appendPath(dst, r.URL.Path)
	}
	return dst
}

func (c *Cache) appendPath(dst []string, path string) []string {
	path = pattern.Clean(path)
	if !slices.Contains(dst, path) {
		dst = append(dst, path)
	}
	return c.paths.Match(dst, path)
}

// withRelated returns names and, one hop away, the resources related to them.
func (c *Cache) withRelated(names []string) []string {
	all := slices.Clone(names)
	for _, name := range names {
		all = append(all, c.cfg.Resources[name].Related...)
	}
	return distinct(all)
}
