package verify

import (
	"iter"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
)

const (
	// rounds is how often two requests must each give their own answer, in turn, before the difference
	// is put down to the requests and not to a write or to chance.
	rounds = 4
	// maxInputs bounds the replays that look for the input on which an answer depends.
	maxInputs = 24
)

// dependence is what replays have shown of how the wrong places depend on the request.
type dependence struct {
	proved bool // two requests with one key get different answers at the same time
	places differences
	causes []input // empty if none could be singled out

	excluded bool // a request that got the entry's very content now gets the same answer as this one
	untested bool // the request has credentials, and does not reach the handler without them
}

// dependsOnCaller tells a wrong caller from old data. It replays the entry's witness, and changes
// this request one input at a time: to the witness's value, or with no witness to nothing.
func (k *check) dependsOnCaller() (d dependence) {
	other := &Request{}
	if witness, madeIt := k.witnesses.of(k.Record); witness != nil {
		places, answered := k.contrast(witness)
		if d.proved, d.places = len(places) > 0, places; d.proved {
			other = witness
		} else if d.excluded = answered && madeIt; d.excluded {
			return d
		}
	}
	known := k.lessons.get(k.Route.Name, WrongCaller)
	if d.proved && len(d.places.without(known)) == 0 {
		return d // and the finding has the causes
	}
	if !d.proved && len(k.wrong().without(k.lessons.get(k.Route.Name, Outdated))) == 0 && len(k.wrong().within(known)) == 0 {
		return d
	}

	shown := differences{}
	for _, in := range k.inputs(other) {
		places, answered := k.contrast(in.swap(k.Request, other, k.Route.Scanner.IsCredential))
		switch {
		case !answered:
			d.untested = d.untested || in.kind == credentials
		case len(places) == 0:
		case in.kind == header && namesRequest(in.name): // the handler repeats the request's id
			maps.Copy(k.volatile, places)
			k.reportVolatile(places)
		default:
			d.causes = append(d.causes, in)
			maps.Copy(shown, places)
		}
	}
	maps.Copy(shown, d.places)
	d.places = shown.without(k.volatile)
	d.proved = len(d.places) > 0
	return d
}

// contrast returns the wrong places at which another request steadily gets another answer. If the
// data changes meanwhile, that request counts as not answered.
func (k *check) contrast(other *Request) (places differences, answered bool) {
	theirs := k.ask(other)
	if theirs == nil {
		return nil, false
	}
	places = compare(k.fresh, theirs).within(k.wrong())
	for round := 1; round < rounds && len(places) > 0; round++ {
		for _, turn := range []struct {
			request *Request
			before  *Answer
		}{{k.Request, k.fresh}, {other, theirs}} {
			again := k.ask(turn.request)
			if again == nil {
				return nil, false
			}
			changed := compare(turn.before, again)
			if places = places.without(changed); changed.covers(statusField) || len(places) == 0 {
				return nil, false
			}
		}
	}
	return places, true
}

// input is a part of a request.
type input struct {
	kind inputKind
	name string
}

type inputKind uint8

const (
	credentials inputKind = iota // all headers that identify a caller
	header
	cookie
	parameter
)

// inputs returns the parts in which another request differs from this one.
func (k *check) inputs(other *Request) []input {
	own := k.Request
	var identity, rest []input
	for _, name := range differing(own.Header, other.Header) {
		switch {
		case k.Route.Scanner.IsCredential(name):
			identity = []input{{kind: credentials}}
		case mayChange(name):
			rest = append(rest, input{header, name})
		}
	}
	// Without some header or parameter, a POST that reads might be one that writes.
	if !httprule.Safe(own.Method) {
		return identity
	}
	for _, name := range differing(byName(own.cookies()), byName(other.cookies())) {
		if name != "" && !isAnalytics(name) {
			rest = append(rest, input{cookie, name})
		}
	}
	for _, name := range differing(byName(own.parameters()), byName(other.parameters())) {
		if name != "" && mayChange(name) {
			rest = append(rest, input{parameter, name})
		}
	}
	return append(identity, rest[:min(len(rest), maxInputs)]...)
}

func mayChange(name string) bool {
	return !strings.Contains(strings.ToLower(name), "method") && !httprule.HopByHop(name) &&
		name != "Cookie" && name != "Content-Length" && name != "Accept-Encoding"
}

// pairs yields the name and the whole text of each "name=value". What may be no name is given as "".
type pairs = iter.Seq2[string, string]

func (r *Request) cookies() pairs { return key.Cookies(r.Header["Cookie"]) }

func (r *Request) parameters() pairs {
	return func(yield func(name, pair string) bool) {
		for pair := range strings.SplitSeq(r.Query, "&") {
			name, _, named := strings.Cut(pair, "=")
			if name, _ = url.QueryUnescape(name); !named {
				name = ""
			}
			if pair != "" && !yield(name, pair) {
				return
			}
		}
	}
}

func byName(all pairs) map[string][]string {
	pairs := map[string][]string{}
	for name, pair := range all {
		pairs[name] = append(pairs[name], pair)
	}
	return pairs
}

func differing(a, b map[string][]string) (names []string) {
	for _, name := range slices.Concat(slices.Collect(maps.Keys(a)), slices.Collect(maps.Keys(b))) {
		if !slices.Equal(a[name], b[name]) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// swap returns r with this input as other has it.
func (in input) swap(r, other *Request, isCredential func(string) bool) *Request {
	swapped := *r
	swapped.Header = http.Header{}
	maps.Copy(swapped.Header, r.Header)
	switch in.kind {
	case credentials, header:
		for _, name := range differing(r.Header, other.Header) {
			if in.kind == credentials && isCredential(name) || name == in.name {
				swapped.Header[name] = other.Header[name]
			}
		}
	case cookie:
		swapped.Header["Cookie"] = nil
		if pairs := swapPairs(r.cookies(), other.cookies(), in.name); len(pairs) > 0 {
			swapped.Header["Cookie"] = []string{strings.Join(pairs, "; ")}
		}
	case parameter:
		swapped.Query = strings.Join(swapPairs(r.parameters(), other.parameters(), in.name), "&")
	}
	maps.DeleteFunc(swapped.Header, func(_ string, lines []string) bool { return len(lines) == 0 })
	return &swapped
}

func swapPairs(own, other pairs, swapped string) (texts []string) {
	for name, pair := range own {
		if name != swapped {
			texts = append(texts, pair)
		}
	}
	return append(texts, byName(other)[swapped]...)
}
