package verify

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// maxBlamed bounds the writes that advice names at once for the same sightings.
const maxBlamed = 3

// candidate is a write route with the evidence against it.
type candidate struct {
	writeRoute
	sightings int  // that it came before
	akin      bool // its route has a word of a field that differed
}

// blame picks few writes that between them came before every sighting. A route's true cause comes
// before all of its sightings, and any other only by chance. others came before as many, but their
// names speak less for them.
func blame(sightings []sighting) (blamed, others []writeRoute) {
	left := slices.DeleteFunc(slices.Clone(sightings), func(s sighting) bool { return len(s.writes) == 0 })
	for len(left) > 0 && len(blamed) < maxNames {
		ranked := rank(left)
		best, before := ranked[0], len(blamed)
		for _, c := range ranked {
			switch {
			case c.sightings < best.sightings:
			case c.akin == best.akin && len(blamed)-before < maxBlamed:
				blamed = append(blamed, c.writeRoute)
			case !hasRoute(others, c.name):
				others = append(others, c.writeRoute)
			}
		}
		left = slices.DeleteFunc(left, func(s sighting) bool {
			return slices.ContainsFunc(s.writes, func(w writeRoute) bool { return hasRoute(blamed, w.name) })
		})
	}
	return blamed, slices.DeleteFunc(others, func(w writeRoute) bool { return hasRoute(blamed, w.name) })
}

// rank orders the writes before some sightings, the most probable first. Of two that are otherwise
// alike the rarer is less likely to be there by chance.
func rank(sightings []sighting) []candidate {
	byName := map[string]candidate{}
	for _, s := range sightings {
		fields := wordsOf(strings.Join(s.fields, " "))
		for _, w := range s.writes {
			c := byName[w.name]
			akin := slices.ContainsFunc(routeWords(w.name), func(word string) bool {
				return slices.ContainsFunc(fields, func(field string) bool { return len(word) >= shortestStem && strings.HasPrefix(field, stem(word)) })
			})
			byName[w.name] = candidate{w, c.sightings + 1, c.akin || akin}
		}
	}
	unlike := func(c candidate) int {
		if c.akin {
			return 0
		}
		return 1
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b candidate) int {
		return cmp.Or(b.sightings-a.sightings, unlike(a)-unlike(b), cmp.Compare(a.count, b.count), strings.Compare(a.name, b.name))
	})
}

func hasRoute(writes []writeRoute, name string) bool {
	return slices.ContainsFunc(writes, func(w writeRoute) bool { return w.name == name })
}

// routeWords returns the plain segments of a route's template, in lower case.
func routeWords(route string) (words []string) {
	_, path, _ := strings.Cut(route, "/")
	for segment := range strings.SplitSeq(path, "/") {
		if segment != "" && !strings.ContainsAny(segment, ":{*") {
			words = append(words, strings.ToLower(segment))
		}
	}
	return words
}

// wordsOf splits field names at punctuation and at capitals.
func wordsOf(text string) []string {
	var spaced strings.Builder
	for _, r := range text {
		if unicode.IsUpper(r) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(r))
	}
	return strings.FieldsFunc(spaced.String(), func(r rune) bool { return !unicode.IsLetter(r) })
}

// shortestStem keeps a segment such as "me" from matching "message".
const shortestStem = 3

// stem takes an English plural's ending off.
func stem(word string) string {
	for _, ending := range []string{"ies", "s"} {
		if rest, ok := strings.CutSuffix(word, ending); ok && len(rest) >= shortestStem {
			return rest
		}
	}
	return word
}
