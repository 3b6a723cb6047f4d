package core

import (
	"bytes"
	"io"
	"net/http"

	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/seam"
)

// bodyHeaders say how to read a request's body, so they are keyed with it.
var bodyHeaders = []string{"Content-Type", "Content-Encoding", "Content-Language"}

// identity is what a request is to the cache.
type identity struct {
	key      []byte
	traits   key.Traits
	body     []byte // read ahead, if the key covers it
	personal bool   // its entry serves one caller
	private  bool   // caches downstream must not share its response
}

// admit gives the request its key, or returns why it has to go to the handler uncached.
func (v *visit) admit() reason {
	c, p := v.cache, v.policy
	if p.off {
		return noCacheRoute
	}
	if !v.watched() {
		c.warnOfMissingUse(v.x)
		return unwatched
	}
	call := Call{v.r, v.x}
	if p.skip != nil && ask(p.skip, call) {
		return skipped
	}
	if why := c.identify(&v.identity, &v.keys, p, call); why != none {
		return why
	}

	h := v.r.Header
	switch {
	case v.traits&key.Upgrade != 0 && !httprule.HasMember(h["Upgrade"], "h2c"):
		return upgrade
	case v.traits&key.Precondition != 0: // only the handler can judge these (RFC 9111, 4.3.2)
		return precondition
	case v.traits&key.Ranged != 0 && httprule.RangeTooLong(h["Range"]):
		return rangeTooLong
	}
	if v.traits&key.Directed != 0 && (p.honorClient || p.origin) {
		asked := httprule.RequestDirectives(h)
		if !p.honorClient {
			asked = httprule.Directives{NoStore: asked.NoStore}
		}
		v.client, v.forced = &asked, asked.NoCache
	}
	if p.force != nil && ask(p.force, call) {
		v.forced = true
	}
	return none
}

// ask calls a predicate, and puts back what it has read of the request's body.
func ask(predicate func(Call) bool, call Call) bool {
	r := call.Request
	original := r.Body
	if original == nil || original == http.NoBody {
		return predicate(call)
	}
	var read bytes.Buffer
	r.Body = io.NopCloser(io.TeeReader(original, &read))
	defer func() { r.Body = readCloser{io.MultiReader(&read, original), original} }()
	return predicate(call)
}

type readCloser struct {
	io.Reader
	io.Closer
}

// watched reports whether writes to this route pass the Use middleware, as far as can be told.
func (v *visit) watched() bool {
	if v.route.watched.Load() {
		return true
	}
	if !v.cache.watching.Load() || !seam.Watched() {
		return false
	}
	v.route.watched.Store(true)
	return true
}

// identify builds the key of a request under a policy. The key is valid until b is used again.
func (c *Cache) identify(id *identity, b *key.Builder, p *policy, call Call) reason {
	r := call.Request
	id.traits = b.Scan(c.scanner, r)
	id.private = id.traits&key.Credentialed != 0 && !p.origin // also for a request that gets no key
	if !b.Start(r, &p.query) {
		return keyTooLarge
	}
	if r.ContentLength != 0 || r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != "" {
		var why reason
		if id.body, why = readAhead(r, c.cfg.MaxBodyBytes); why != none {
			return why
		}
		defer setBody(r, id.body) // the application's functions below may read it
		if p.keyFunc == nil {
			b.MixBytes(key.Body, id.body)
			b.MixHeaders(r.Header, bodyHeaders)
		}
	}

	if p.keyFunc != nil {
		custom, ok := p.keyFunc(call)
		if !ok || custom == "" {
			return declined
		}
		if b.ReplaceURL(custom); !p.shared && p.identity == nil {
			b.MixSecretParams()
		}
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != "" {
		b.Mix(key.Method, r.Method)
	}
	b.MixHeaders(r.Header, p.keyHeaders)

	credentialed := id.traits&key.Credentialed != 0 || b.HasSecretParam()
	switch {
	case p.identity != nil:
		user := p.identity(call)
		if user == "" {
			return noIdentity
		}
		b.Mix(key.Identity, user)
		id.personal = true
	case credentialed && !p.shared && !p.origin:
		b.MixCredentials(r)
		id.personal = true
	}
	id.private = (credentialed || id.personal) && !p.origin
	id.key = b.Finish()
	return none
}

// readAhead reads a request's body, and leaves it for the handler to read again.
func readAhead(r *http.Request, limit int64) ([]byte, reason) {
	if r.ContentLength > limit {
		return nil, bodyTooLarge
	}
	original := r.Body
	if original == nil {
		original = http.NoBody
	}
	body, err := io.ReadAll(io.LimitReader(original, min(limit, 1<<62)+1))
	var why reason
	switch size := int64(len(body)); {
	case size > limit:
		why = bodyTooLarge
	case err != nil:
		why = bodyUnreadable
	case size < r.ContentLength || size == 0 && r.ContentLength < 0 && original != http.NoBody:
		why = bodyUnreadable // earlier middleware has consumed it, so all bodies would look alike
	default:
		setBody(r, body)
		return body, none
	}
	var rest io.Reader = original
	if err != nil {
		rest = failingReader{err}
	}
	r.Body = readCloser{io.MultiReader(bytes.NewReader(body), rest), original}
	return nil, why
}

func setBody(r *http.Request, body []byte) {
	if r.Body = http.NoBody; len(body) > 0 {
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
}

type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }

// routeTags returns the tags that an entry for this request gets from its path and its route.
func (v *visit) routeTags() []string {
	if v.tags == nil {
		tags := v.cache.appendPathTags(make([]string, 0, 2+len(v.policy.tags)), v.r)
		v.tags, v.lacking = appendFilled(tags, v.policy.tags, v.x)
	}
	return v.tags
}
