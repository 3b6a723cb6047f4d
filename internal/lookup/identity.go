// Package lookup gives a request its key, and finds the stored response that suits it.
package lookup

import (
	"bytes"
	"io"
	"net/http"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/policy"
)

// bodyHeaders say how to read a request's body, so they are keyed with it.
var bodyHeaders = []string{"Content-Type", "Content-Encoding", "Content-Language"}

// Identity is what a request is to the cache.
type Identity struct {
	policy.Request
	Policy *policy.Policy
	Key    []byte // shared by all variants and releases; valid until Reset
	Body   []byte // read ahead, if the key covers it
	Keys   key.Builder
	// Sent is the RequestURI before middleware could rewrite it, or "". It is set before Identify.
	Sent string

	header  header
	keyText string // the last from KeyText
	placed  string // the last digest from Place. Most entries have the same, and can share its bytes.
}

// Reset forgets the request and keeps the buffers.
func (id *Identity) Reset() {
	id.Request, id.Policy, id.Key, id.Body, id.Sent = policy.Request{}, nil, nil, nil, ""
	id.header.current, id.header.fields = nil, id.header.fields[:0]
}

// KeyText returns Key as a string, which it makes only once.
func (id *Identity) KeyText() string {
	if id.keyText != string(id.Key) {
		id.keyText = string(id.Key)
	}
	return id.keyText
}

// Scan reads the headers of a request under a policy.
func (id *Identity) Scan(p *policy.Policy, r *http.Request) {
	id.Policy, id.header.current = p, r.Header
	id.Keys.Scan(&id.Survey, p.Scanner, r, &p.Cookies)
	id.Private = id.Traits&key.Credentialed != 0 && !p.Origin // also for a request that gets no key
}

// Identify builds the key of the request that was scanned, or returns why it has none.
func (id *Identity) Identify(call policy.Call) policy.Reason {
	p, r, b := id.Policy, call.Request, &id.Keys
	if !b.Start(r, &p.Query) {
		return policy.KeyTooLarge
	}
	b.MixSent(id.Sent)
	plain := policy.IsPlainRead(r.Method)
	if r.ContentLength != 0 || !plain {
		// HTTP/3 does not tell the length of a GET that has no body.
		mayBeBodiless := plain && len(r.TransferEncoding) == 0 && len(r.Header["Content-Type"]) == 0
		var why policy.Reason
		if id.Body, why = readAhead(r, p.MaxBodyBytes, mayBeBodiless); why != policy.None {
			return why
		}
		defer setBody(r, id.Body) // the application's functions below may read it
		if p.KeyFunc == nil && (!plain || len(id.Body) > 0) {
			b.MixBytes(key.Body, id.Body)
			b.MixHeaders(r.Header, bodyHeaders)
		}
	}

	if why := p.MixKey(b, &id.Request, call); why != policy.None {
		return why
	}
	id.Key = b.Finish()
	return policy.None
}

// Ask calls a predicate, and puts back what it has read of the request's body.
func Ask(predicate func(policy.Call) bool, call policy.Call) bool {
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

// readAhead reads a request's body, and leaves it for the handler to read again.
func readAhead(r *http.Request, limit int64, mayBeBodiless bool) ([]byte, policy.Reason) {
	if r.ContentLength > limit {
		return nil, policy.BodyTooLarge
	}
	original := r.Body
	if original == nil {
		original = http.NoBody
	}
	body, err := io.ReadAll(io.LimitReader(original, min(limit, 1<<62)+1))
	var why policy.Reason
	switch size := int64(len(body)); {
	case size > limit:
		why = policy.BodyTooLarge
	case err != nil:
		why = policy.BodyUnreadable
	case size < r.ContentLength || size == 0 && r.ContentLength < 0 && original != http.NoBody && !mayBeBodiless:
		why = policy.BodyUnreadable // earlier middleware has consumed it, so all bodies would look alike
	default:
		setBody(r, body)
		return body, policy.None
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
