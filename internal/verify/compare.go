package verify

import (
	"bytes"
	"maps"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/routecache/routecache/internal/compress"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/response"
)

// The parts of a response that are no JSON field. Their brackets keep them apart from those.
const (
	statusField = "(status)"
	bodyField   = "(body)"
)

// maxDecoded bounds what an encoded body is expanded to.
const maxDecoded = 16 << 20

// Answer is a response as the handler wrote it.
type Answer struct {
	Status int
	Fields response.Fields
	Body   []byte
}

// differences are the places at which two answers differ. A place is spelled alike in every
// comparison, so that one can be left out of another. It may hold data, and is never shown.
type differences map[string]difference

type difference struct {
	name   string // what a finding calls the place
	order  bool   // a list has the same elements in another order
	clock  bool   // the value looks like a time, or like a token made from one
	opaque bool   // the value looks like a random token
	tick   bool   // the value is a number that moved as little as a count of seconds would
}

// compare returns where two answers differ.
func compare(a, b *Answer) differences {
	if a.Status != b.Status {
		return differences{statusField: {name: statusField}}
	}
	d := differences{}
	d.compareHeaders(a.Fields, b.Fields)
	if bytes.Equal(a.Body, b.Body) {
		return d
	}
	if x, y := a.decoded(), b.decoded(); !bytes.Equal(x, y) && !d.compareJSON(x, y) {
		d.compareText(x, y)
	}
	return d
}

func (a *Answer) decoded() []byte {
	if plain, ok := compress.Decode(a.Fields.First("Content-Encoding"), a.Body, maxDecoded); ok {
		return plain
	}
	return a.Body
}

func (d differences) compareHeaders(a, b response.Fields) {
	for _, field := range slices.Concat(a, b) {
		x, y := strings.Join(a.Get(field.Name), ", "), strings.Join(b.Get(field.Name), ", ")
		if x == y {
			continue
		}
		name := http.CanonicalHeaderKey(field.Name)
		if name == "Content-Type" { // Set may spell the charset otherwise than the handler
			x, _, _ = strings.Cut(x, ";")
			y, _, _ = strings.Cut(y, ";")
		}
		if x != y && matters(name) {
			d.add("(header "+name+")", "(header "+name+")", x, y)
		}
	}
}

// matters reports whether a header says something about the content. The others describe its
// transport, its caching, or the run and the machine that made it.
func matters(header string) bool {
	switch header {
	case "Content-Length", "Content-Encoding", "Content-Digest", "Etag", "Last-Modified", "Vary", "Set-Cookie":
		return false
	}
	return !httprule.HopByHop(header) && !namesRequest(header) && !hasWord(header,
		"age", "date", "expires", "cache", "via", "time", "timing", "runtime", "duration", "elapsed", "latency",
		"ratelimit", "rate", "server", "served", "host", "hostname", "instance", "node", "pod", "region", "backend", "upstream")
}

// namesRequest reports whether a header tells one request from the next.
func namesRequest(header string) bool {
	return containsAny(strings.ToLower(header), "request-id", "requestid", "correlation", "trace") || hasWord(header, "b3", "ray", "span")
}

func hasWord(header string, words ...string) bool {
	for word := range strings.SplitSeq(strings.ToLower(header), "-") {
		if slices.Contains(words, word) {
			return true
		}
	}
	return false
}

// clockText matches a time of day with seconds, a JSON Web Token, and a signed URL.
var clockText = regexp.MustCompile(`\d:\d\d:\d\d|\dT\d{6}|eyJ[\w-]+\.|(?i)(signature|sig|expires)=`)

var opaqueText = regexp.MustCompile(`^[\w+/=-]{16,}$`)

// add notes that a place holds x in one answer and y in the other.
func (d differences) add(place, name, x, y string) {
	m, errX := strconv.ParseFloat(x, 64)
	n, errY := strconv.ParseFloat(y, 64)
	numbers := errX == nil && errY == nil
	d[place] = difference{
		name:   name,
		clock:  numbers && (nearNow(n) || nearNow(n/1000)) || clockText.MatchString(y),
		opaque: len(x) == len(y) && opaqueText.MatchString(y),
		tick:   numbers && math.Abs(m-n) <= 2,
	}
}

// nearNow reports whether a number could be the Unix time, or an expiry that is counted from it.
func nearNow(seconds float64) bool {
	const year = 366 * 24 * 60 * 60
	return math.Abs(seconds-float64(time.Now().Unix())) <= year
}

// covers reports whether d has a place, or one that contains it.
func (d differences) covers(place string) bool {
	for {
		if _, ok := d[place]; ok {
			return true
		}
		end := strings.LastIndexAny(place, ".[@")
		if end < 0 {
			return false
		}
		place = place[:end]
	}
}

func (d differences) where(keep func(place string, at difference) bool) differences {
	kept := maps.Clone(d)
	maps.DeleteFunc(kept, func(place string, at difference) bool { return !keep(place, at) })
	return kept
}

func (d differences) without(other differences) differences {
	return d.where(func(place string, _ difference) bool { return !other.covers(place) })
}

func (d differences) within(other differences) differences {
	return d.where(func(place string, _ difference) bool { return other.covers(place) })
}

// names returns what a finding calls the places, sorted, each once.
func (d differences) names() []string {
	names := make([]string, 0, len(d))
	for _, at := range d {
		names = append(names, at.name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
