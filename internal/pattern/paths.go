// Package pattern parses and matches the two small languages of the configuration: the paths of
// a resource, and tags that name route parameters.
package pattern

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
)

// Paths maps path patterns to names. A pattern matches a path that begins with its segments;
// ":id", "{id}" and "*" match any one segment. A match costs the same however many patterns there are.
type Paths struct {
	names    []string
	literal  map[string]*Paths
	wildcard *Paths
}

// Add makes pattern stand for name.
func (p *Paths) Add(pattern, name string) error {
	if !strings.HasPrefix(pattern, "/") {
		return errors.New(`must begin with "/"`)
	}
	if strings.ContainsAny(pattern, "?#") {
		return errors.New("must not have a query or a fragment")
	}
	if rest := pattern[1:]; rest != "" {
		for segment := range strings.SplitSeq(strings.TrimSuffix(rest, "/"), "/") {
			var err error
			if p, err = p.child(segment); err != nil {
				return err
			}
		}
	}
	p.names = append(p.names, name)
	return nil
}

func (p *Paths) child(segment string) (*Paths, error) {
	name, isParam := strings.CutPrefix(segment, ":")
	if !isParam && strings.HasPrefix(segment, "{") && strings.HasSuffix(segment, "}") {
		name, isParam = segment[1:len(segment)-1], true
	}
	switch {
	case segment == "*" || isParam && validName(name):
		if p.wildcard == nil {
			p.wildcard = &Paths{}
		}
		return p.wildcard, nil
	case isParam || segment == "" || segment == "." || segment == ".." || strings.ContainsAny(segment, "{}*"):
		return nil, fmt.Errorf(`segment %q must be plain text, ":name", "{name}" or "*"`, segment)
	}
	if p.literal == nil {
		p.literal = map[string]*Paths{}
	}
	if p.literal[segment] == nil {
		p.literal[segment] = &Paths{}
	}
	return p.literal[segment], nil
}

// Match appends the names whose patterns match a path from Clean, unless dst has them already.
func (p *Paths) Match(dst []string, path string) []string {
	for _, name := range p.names {
		if !slices.Contains(dst, name) {
			dst = append(dst, name)
		}
	}
	segment, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if segment == "" {
		return dst
	}
	if next := p.literal[segment]; next != nil {
		dst = next.Match(dst, rest)
	}
	if p.wildcard != nil {
		dst = p.wildcard.Match(dst, rest)
	}
	return dst
}

// Clean returns the one spelling of a decoded path that invalidation uses: rooted, with no
// empty or dot segment and no final slash.
func Clean(p string) string {
	if !strings.HasPrefix(p, "/") {
		p = "/" + p
	}
	return path.Clean(p)
}

func validName(name string) bool {
	return name != "" && !strings.ContainsAny(name, "{}/: \t")
}
