package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/policy"
)

// Tags gives a route's entries names by which to invalidate them. "{id}" in a tag is filled from
// the route's parameter of that name. Tags and resources share one namespace.
func Tags(tags ...string) Option {
	return func(p *settings) (err error) {
		p.Tags, err = appendTemplates("Tags", p.Tags, tags)
		return err
	}
}

// Invalidates names the resources and tags that a successful write to the route drops, besides
// its own path and the resources that match it. "{id}" is filled as in [Tags].
func Invalidates(names ...string) Option {
	return func(p *settings) (err error) {
		p.Invalidates, err = appendTemplates("Invalidates", p.Invalidates, names)
		return err
	}
}

// InvalidateAgain repeats a write's invalidation once, after a while. Use it where reads can lag behind
// a write: with read replicas, or for work that is accepted with a 202. Put it on the write's route, or
// in [Config.Defaults] for every write. Close runs the repeats that are pending.
func InvalidateAgain(after time.Duration) Option {
	return func(p *settings) error { return setDuration("InvalidateAgain", &p.InvalidateAgain, after) }
}

// DropOnFailure drops entries when the handler gives a 5xx, reports an error or panics: those that
// the selectors pick, or with none the request's own. "{id}" in a name is filled as in [Tags].
// On a write route, a 5xx then also invalidates all that a success would.
func DropOnFailure(selectors ...Selector) Option {
	return func(p *settings) error {
		if len(selectors) == 0 {
			p.OnFailure = append(slices.Clip(p.OnFailure), policy.FailureDrop{})
		}
		for _, selector := range selectors {
			s, err := checkSelector(selector)
			if err != nil {
				return fmt.Errorf("DropOnFailure: %w", err)
			}
			drop := policy.FailureDrop{Selection: &s}
			if drop.Templates, err = appendTemplates("DropOnFailure", nil, s.Names); err != nil {
				return err
			}
			p.OnFailure = append(slices.Clip(p.OnFailure), drop)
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
