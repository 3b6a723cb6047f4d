package verify

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// resourceEdit adds a path or a related resource to one of Config.Resources.
type resourceEdit struct{ resource, path, related string }

// resourceEdits returns the edits by which a write would drop a finding's entries, or nil if one of the
// two belongs to no resource.
func resourceEdits(f *finding, w writeRoute, resources map[string]Resource) (edits []resourceEdit) {
	read, readPath := resourceOf(f, resources)
	written, writtenPath := mounted(w.name, resources)
	if len(w.resources) > 0 {
		written, writtenPath = narrowest(w.resources, resources), ""
	}
	if read == "" || written == "" {
		return nil
	}
	if readPath != "" {
		edits = append(edits, resourceEdit{resource: read, path: readPath})
	}
	if writtenPath != "" {
		edits = append(edits, resourceEdit{resource: written, path: writtenPath})
	}
	if edits == nil { // until the paths match, nothing shows whether the relations are right
		edits = append(edits, resourceEdit{resource: written, related: read})
	}
	return edits
}

// resourceOf returns the resource of a finding's entries, or "", and the path that it lacks for that.
func resourceOf(f *finding, resources map[string]Resource) (name, lacking string) {
	for _, name := range f.sightings[0].names {
		if f.all(func(s sighting) bool { return slices.Contains(s.names, name) }) {
			return name, ""
		}
	}
	return mounted(f.route.Name, resources)
}

// mounted returns a resource that would match a route but for a prefix such as "/api", and its path with that.
func mounted(route string, resources map[string]Resource) (name, path string) {
	route = route[max(strings.IndexByte(route, '/'), 0):] + "/"
	for _, candidate := range slices.Sorted(maps.Keys(resources)) {
		for _, own := range resources[candidate].Paths {
			own = strings.TrimSuffix(own, "/")
			prefix, _, found := strings.Cut(route, own+"/")
			if found && prefix != "" && !strings.ContainsAny(prefix, ":{*") && (name == "" || len(prefix+own) < len(path)) {
				name, path = candidate, prefix+own
			}
		}
	}
	return name, path
}

func (e resourceEdit) apply(resources map[string]Resource) {
	r := resources[e.resource]
	if e.path != "" && !slices.Contains(r.Paths, e.path) {
		r.Paths = append(slices.Clip(r.Paths), e.path)
	}
	if e.related != "" && e.related != e.resource && !slices.Contains(r.Related, e.related) {
		r.Related = append(slices.Clip(r.Related), e.related)
	}
	resources[e.resource] = r
}

// line returns the resource as it would stand in Config.Resources.
func (r Resource) line(name string) string {
	var fields []string
	if len(r.Paths) > 0 {
		fields = append(fields, "Paths: []string{"+quoted(r.Paths...)+"}")
	}
	if len(r.Related) > 0 {
		fields = append(fields, "Related: []string{"+quoted(r.Related...)+"}")
	}
	if r.MaxEntries > 0 {
		fields = append(fields, fmt.Sprint("MaxEntries: ", r.MaxEntries))
	}
	return fmt.Sprintf("%q: {%s},", name, strings.Join(fields, ", "))
}

// narrowest returns the resource whose paths are longest, since fewer writes match it.
func narrowest(names []string, resources map[string]Resource) string {
	depth := func(name string) (segments int) {
		for _, path := range resources[name].Paths {
			segments = max(segments, strings.Count(path, "/"))
		}
		return segments
	}
	return slices.MaxFunc(names, func(a, b string) int { return depth(a) - depth(b) })
}
