package core

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/pattern"
	"github.com/routecache/routecache/internal/response"
)

// longestAdvertised is what Cache-Control says in place of Forever.
const longestAdvertised = 365 * 24 * time.Hour

var revalidateControl = response.Control{Public: "no-cache", Private: "private, no-cache"}

// policy is what a list of options comes to. It does not change once built.
type policy struct {
	off         bool
	skip, force func(Call) bool
	honorClient bool
	methods     []string // read like GET and HEAD
	statuses    []int

	life       response.Lifetime
	ttlSet     bool // by the last list of options
	ttlFunc    func(status int, header http.Header) time.Duration
	revalidate bool
	control    response.Control // for life
	origin     bool
	targets    []string
	encoder    response.Encoder

	shared      bool
	identity    func(Call) string
	audienceSet bool // by the last list of options
	keyFunc     func(Call) (string, bool)
	keyHeaders  []string
	query       key.Filter

	tags, invalidates []pattern.Template
	onFailure         []failureDrop
}

func basePolicy() policy {
	return policy{life: response.Lifetime{TTL: time.Minute}, statuses: []int{200, 203, 204, 301, 308}}
}

// with returns a copy of p that options have changed.
func (p policy) with(options []Option) (*policy, error) {
	p.ttlSet, p.audienceSet = false, false
	inherited := p
	for _, option := range options {
		if option == nil {
			continue
		}
		if err := option(&p); err != nil {
			return nil, err
		}
	}
	// Methods in the defaults must not turn a write route into a cached read.
	if p.off || len(p.invalidates) > len(inherited.invalidates) {
		p.methods = p.methods[len(inherited.methods):]
	}
	p.control = p.buildControl(p.life)
	return &p, nil
}

func (p *policy) reads(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == "" || slices.Contains(p.methods, method)
}

// controlFor returns the Cache-Control of a response with this lifetime.
func (p *policy) controlFor(life response.Lifetime) response.Control {
	if life == p.life {
		return p.control
	}
	return p.buildControl(life)
}

func (p *policy) buildControl(life response.Lifetime) response.Control {
	if p.origin {
		return response.Control{}
	}
	if p.revalidate {
		return revalidateControl
	}
	seconds := func(d time.Duration) string {
		return strconv.FormatInt(int64(min(d, longestAdvertised)/time.Second), 10)
	}
	text := "max-age=" + seconds(life.TTL)
	if life.StaleWhileRevalidate > 0 {
		text += ", stale-while-revalidate=" + seconds(life.StaleWhileRevalidate)
	}
	if life.StaleIfError > 0 {
		text += ", stale-if-error=" + seconds(life.StaleIfError)
	}
	return response.Control{Public: text, Private: "private, " + text}
}
