// Package policy holds a route's resolved options, and the rules that follow from them: whether a
// response is stored, shared with waiters or served stale, and what caches downstream are told.
// The rules are pure functions. They do no I/O and keep no state.
package policy

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/seam"
	"github.com/routecache/routecache/internal/selector"
	"github.com/routecache/routecache/internal/tag"
)

// Policy is what a list of options comes to. It does not change once built. Package core documents
// the option behind each field.
type Policy struct {
	Off         bool
	Skip, Force func(Call) bool
	HonorClient bool
	Methods     []string // read like GET and HEAD
	Statuses    []int

	Life       response.Lifetime
	TTLSet     bool // by the last list of options
	TTLFunc    func(status int, header http.Header) time.Duration
	Revalidate bool
	Origin     bool
	Targets    []string
	Encoder    response.Encoder

	Shared      bool
	Identity    func(Call) string
	AudienceSet bool // by the last list of options
	KeyFunc     func(Call) (string, bool)
	KeyHeaders  []string
	Query       key.Filter
	Cookies     key.CookieFilter

	Tags, Invalidates []pattern.Template
	OnFailure         []FailureDrop
	InvalidateAgain   time.Duration

	Shadow bool
	Verify float64

	// These come from the Config.
	Scanner      *key.Scanner
	MaxBodyBytes int64
	Version      string // the suffix of this release's keys, or ""

	// Rules is a digest of all that decides who shares an entry. Releases that differ in it keep
	// their entries apart.
	Rules string

	control response.Control // for Life
}

// Option changes a Policy that is being built.
type Option func(*Policy) error

// Call is a request, for the application's functions. Exchange is nil if it is not being served.
type Call struct {
	Request  *http.Request
	Exchange seam.Exchange
}

// Base returns the policy to which Config.Defaults apply.
func Base(scanner *key.Scanner, maxBodyBytes int64, version string) Policy {
	p := Policy{
		Life: response.Lifetime{TTL: time.Minute}, Statuses: []int{200, 203, 204, 301, 308},
		Scanner: scanner, MaxBodyBytes: maxBodyBytes,
	}
	if version != "" {
		p.Version = key.Suffix(version)
	}
	return p
}

// With returns a copy of p that options have changed.
func (p Policy) With(options []Option) (*Policy, error) {
	p.TTLSet, p.AudienceSet = false, false
	inherited := p
	for _, option := range options {
		if err := option(&p); err != nil {
			return nil, err
		}
	}
	// Methods in the defaults must not turn a write route into a cached read.
	if p.Off || len(p.Invalidates) > len(inherited.Invalidates) {
		p.Methods = p.Methods[len(inherited.Methods):]
	}
	p.control, p.Rules = p.buildControl(p.Life), p.digestRules()
	return &p, nil
}

func (p *Policy) digestRules() string {
	query := p.Query.String()
	if p.KeyFunc != nil { // routes with one key share an entry whatever their queries
		query = ""
	}
	return key.Suffix(fmt.Sprintln(p.Shared, p.Identity != nil, p.Origin, p.Scanner.Credentials(), p.Cookies.String(), query))
}

// Reads reports whether requests with this method are cached.
func (p *Policy) Reads(method string) bool {
	return IsPlainRead(method) || slices.Contains(p.Methods, method)
}

// MayStore reports whether any response of the route could be stored.
func (p *Policy) MayStore() bool { return p.Origin || p.TTLFunc != nil || p.Life.Total() > 0 }

// Target addresses the entry of one request.
type Target struct {
	URL     string
	Request *http.Request
	Options []Option
}

// Selection is a selector as the application gives it.
type Selection struct {
	selector.Selector
	Related bool // add the resources related to Names
	Target  *Target
}

// FailureDrop is one thing that DropOnFailure drops.
type FailureDrop struct {
	Selection *Selection         // nil for the request's own entry
	Templates []pattern.Template // its Names
}

// FailureDrops returns what is dropped on failure besides the request's own entry, and any template
// that x's route cannot fill.
func (p *Policy) FailureDrops(x seam.Exchange) (drops []Selection, lacking string) {
	for _, drop := range p.OnFailure {
		if drop.Selection == nil {
			continue
		}
		s := *drop.Selection
		if drop.Templates != nil {
			var missing string
			if s.Names, missing = tag.AppendFilled(nil, drop.Templates, x); missing != "" {
				lacking = missing
			}
		}
		drops = append(drops, s)
	}
	return drops, lacking
}

// DropsOwnOnFailure reports whether a failure drops the request's own entry.
func (p *Policy) DropsOwnOnFailure() bool {
	return slices.ContainsFunc(p.OnFailure, func(d FailureDrop) bool { return d.Selection == nil })
}
