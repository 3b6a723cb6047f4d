package verify

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// advice is sentences, each followed by the code that it speaks of on a line that begins with a tab.
type advice struct{ lines []string }

func (a *advice) String() string { return strings.Join(a.lines, "\n") }

func (a *advice) say(format string, args ...any) {
	if line := fmt.Sprintf(format, args...); !slices.Contains(a.lines, line) {
		a.lines = append(a.lines, line)
	}
}

// edit says what to do with a line of code, unless that line has been given.
func (a *advice) edit(what, code string) {
	for i := 1; i < len(a.lines); i++ {
		if a.lines[i-1] == what+":" && a.lines[i] == "\t"+code {
			return
		}
	}
	a.lines = append(a.lines, what+":", "\t"+code)
}

func (a *advice) addTo(route, option string) {
	a.edit("Add to cache.Route on "+cmp.Or(route, "the route"), option)
}

func (a *advice) removeFrom(route, option string) {
	a.edit("Remove from cache.Route on "+cmp.Or(route, "the route"), option)
}

func (a *advice) removeAudience(route Route, option string) {
	if route.AudienceSet {
		a.removeFrom(route.Name, option)
	} else {
		a.edit("Remove from Config.Defaults", option)
	}
}

func quoted(names ...string) string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = strconv.Quote(name)
	}
	return strings.Join(texts, ", ")
}

// onOutdated takes its lines for Config.Resources from mended, which has the edits of all findings. So
// pasting one does not undo another.
func (a *advice) onOutdated(f *finding, blamed []writeRoute, resources, mended map[string]Resource) {
	switch {
	case len(blamed) > 0:
		names := make([]string, len(blamed))
		for i, w := range blamed {
			names[i] = w.name
		}
		a.say("The entry outlived its data, probably changed by %s.", strings.Join(names, " or "))
	case f.all(func(s sighting) bool { return !s.elsewhere }):
		a.say("The entry outlived its data, and no write was seen. A write's route must come after the cache's own middleware, " +
			"and one whose effect comes late, as on a read replica, needs InvalidateAgain.")
	default:
		a.say("The entry outlived its data, and no write was seen on this instance. The findings of another may name one.")
	}

	for _, w := range blamed {
		edits := resourceEdits(f, w, resources)
		if edits == nil {
			a.addTo(w.name, "core.Invalidates("+quoted(a.nameEntries(f, resources))+")")
		}
		for _, e := range edits {
			if e.path != "" {
				a.say("The Paths of %q lack the prefix of its routes.", e.resource)
			}
			a.edit("Set in Config.Resources", mended[e.resource].line(e.resource))
		}
	}
	if len(blamed) == 0 || !f.all(func(s sighting) bool { return len(s.writes) > 0 || s.elsewhere }) {
		a.edit("Where the data changes outside a request, call", "cache.Invalidate(ctx, "+quoted(a.nameEntries(f, resources))+")")
	}
	if f.all(func(s sighting) bool { return s.unsure }) {
		a.say("The request that made the entry could not be replayed, so check too that these fields do not depend on the caller.")
	}
}

// nameEntries returns a name that drops a route's entries, and gives them one if they have none.
func (a *advice) nameEntries(f *finding, resources map[string]Resource) string {
	if name, lacking := resourceOf(f, resources); name != "" && lacking == "" {
		return name
	}
	for _, tag := range f.route.Tags {
		if !strings.Contains(tag.String(), "{") {
			return tag.String()
		}
	}
	name := cmp.Or(strings.Join(routeWords(f.route.Name), "-"), "pages")
	a.addTo(f.route.Name, "core.Tags("+quoted(name)+")")
	return name
}

func (a *advice) onWrongCaller(f *finding) {
	route := f.route
	refused := !f.all(func(s sighting) bool { return !s.refused })
	if refused {
		a.say("A caller whom the handler would refuse got another's response. Checks of access belong before cache.Route.")
	}
	for _, in := range f.causes {
		byCaller := in.kind == credentials || in.kind == cookie
		switch {
		case byCaller && route.Shared:
			a.say("The response depends on who asks, and Shared gives all callers one entry.")
			a.removeAudience(route, "core.Shared()")
		case byCaller && route.Identity != nil:
			a.say("The response differs between callers to whom PerUser gives one identity.")
			a.removeAudience(route, "core.PerUser(...)")
		case in.kind == cookie && route.Cookies.Restricted():
			a.say("The response depends on the cookie %q, which the key leaves out.", in.name)
			a.addTo(route.Name, "core.OnlyCookies("+quoted(in.name)+")")
		case in.kind == cookie:
			a.say("The response depends on the cookie %q, which the key leaves out.", in.name)
			a.edit(`Remove from IgnoreCookies, or else "Cookie" from Config.NotCredentials, what matches`, quoted(in.name))
		case in.kind == header:
			a.say("The response depends on the header %q, which the key leaves out.", in.name)
			a.addTo(route.Name, "core.KeyHeaders("+quoted(in.name)+")")
		case in.kind == parameter && route.KeyFunc != nil:
			a.say("The response depends on the query parameter %q, which KeyFunc leaves out.", in.name)
			a.removeFrom(route.Name, "core.KeyFunc(...)")
		case in.kind == parameter && route.Query.Restricted():
			a.say("The response depends on the query parameter %q, which the key leaves out.", in.name)
			a.addTo(route.Name, "core.OnlyQuery("+quoted(in.name)+")")
		case in.kind == parameter:
			a.say("The response depends on the query parameter %q, which the key leaves out.", in.name)
			a.edit("Remove from IgnoreQuery what matches", quoted(in.name))
		}
	}
	switch {
	case slices.ContainsFunc(a.lines, func(line string) bool { return strings.HasPrefix(line, "\t") }):
	case route.KeyFunc != nil:
		a.say("KeyFunc gives one key to requests whose responses differ.")
		a.removeFrom(route.Name, "core.KeyFunc(...)")
	default:
		a.say("The response depends on something that the key leaves out, such as the caller's address. Key the route by it with PerUser, or do not cache it.")
		a.addTo(route.Name, "core.NoCache()")
	}
	if f.all(func(s sighting) bool { return s.unsure }) {
		a.say("The request that made the entry could not be replayed, so the data may have changed instead.")
	}
}

func (a *advice) onUnshared(f *finding) {
	route := f.route
	if route.Identity != nil {
		a.say("PerUser has never found an identity, so nothing is cached. Authentication must run before cache.Route, " +
			"and the function must read what it stored, by its key and type. For an id of any type:")
		a.say("\t%s", `core.PerUser(func(c core.Call) string { if id := c.Get("user"); id != nil { return fmt.Sprint(id) }; return "" })`)
		return
	}
	cookies := f.union(func(s sighting) []string { return []string{s.cookie} })
	a.say("Callers get entries of their own because of the cookie %s.", quoted(cookies...))
	if slices.ContainsFunc(cookies, isAnalytics) {
		a.edit("Add to Config.Defaults", "core.IgnoreCookies(core.AnalyticsCookies()...)")
	}
	cookies = slices.DeleteFunc(cookies, isAnalytics)
	if slices.ContainsFunc(cookies, looksSecret) {
		a.say("It looks like a session, so change nothing if any response can depend on the caller. A few were alike, which proves " +
			"little. This tries one entry for all without serving it; take Shadow out only if no WrongCaller follows.")
		a.addTo(route.Name, "core.Shared(), core.Shadow()")
	} else if len(cookies) > 0 {
		a.say("Their responses have been alike so far. Ignore a cookie only if the handler never reads it.")
		a.addTo(route.Name, "core.IgnoreCookies("+quoted(cookies...)+")")
	}
}

func (a *advice) onVolatile() {
	a.say("These fields differ on every run, so they are left out of comparisons. Hits repeat them until the entry ends, " +
		"which is harmless for a timestamp. If each client needs its own, as with a one-time token, call in the handler:")
	a.say("\tcache.DontStore(ctx)")
}
