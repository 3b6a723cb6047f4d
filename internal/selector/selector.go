// Package selector describes stored entries, and picks among them.
package selector

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/tag"
)

// Entry has the fields of core.Entry. Instances exchange it as JSON, so they keep their names.
type Entry struct {
	Response struct {
		Status int
		Header http.Header
		Body   []byte
	}
	Method, URL   string
	RequestHeader http.Header
	Route         string
	Personal      bool
	Tags          []string
	Age, TTL      time.Duration
	Fresh         bool
	Bytes         int64
}

// Describe returns a record's Entry, without the body.
func Describe(r *store.Record) Entry {
	s := r.Response
	e := Entry{
		Method: s.Method, URL: s.URL, RequestHeader: s.Selecting.Header(), Route: s.Route, Personal: s.Personal,
		Age: time.Since(s.Born), TTL: s.Life.TTL, Bytes: r.Size(),
	}
	e.Response.Status, e.Response.Header, e.Fresh = s.Status, s.Fields.Header(), e.Age < e.TTL
	for _, name := range r.Tags {
		if !tag.IsPath(name) && name != r.VariantOf {
			e.Tags = append(e.Tags, name)
		}
	}
	slices.Sort(e.Tags)
	return e
}

// Selector picks entries by one of its fields.
type Selector struct {
	All    bool
	Prefix *pattern.Paths
	Where  func(Entry) bool
	// Key picks all the variants of one key. Names are then the tags of its path.
	Key   string
	Names []string
}

// Covers reports whether the selector picks something with this key and these tags, leaving any
// Where function aside.
func (s *Selector) Covers(key string, tags []string) bool {
	switch {
	case s.Key != "":
		return key == s.Key
	case s.Prefix != nil:
		return slices.ContainsFunc(tags, func(name string) bool { return tag.IsPath(name) && len(s.Prefix.Match(nil, name)) > 0 })
	}
	return s.All || s.Where != nil || tag.Overlap(s.Names, tags)
}

// Picks reports whether the selector picks a record.
func (s *Selector) Picks(r *store.Record) bool {
	return s.Covers(BaseKey(r), r.Tags) && (s.Where == nil || s.Where(Describe(r)))
}

// BaseKey returns the key that a record has in common with its other variants and releases.
func BaseKey(r *store.Record) string { return cmp.Or(r.VariantOf, r.Key) }
