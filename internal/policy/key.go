package policy

import (
	"net/http"

	"github.com/routecache/routecache/internal/key"
)

// MixKey adds to a key, which has the URL and the body, all else that the options make part of it.
// It notes in r whose entry that is, or returns why the request has no key.
func (p *Policy) MixKey(b *key.Builder, r *Request, call Call) Reason {
	if p.KeyFunc != nil {
		custom, ok := p.KeyFunc(call)
		if !ok || custom == "" {
			return NoKey
		}
		if b.ReplaceURL(custom); !p.Shared && p.Identity == nil {
			b.MixSecretParams()
		}
	}
	if !IsPlainRead(call.Request.Method) {
		b.Mix(key.Method, call.Request.Method)
	}
	b.MixHeaders(call.Request.Header, p.KeyHeaders)

	credentialed := r.Traits&key.Credentialed != 0 || b.HasSecretParam()
	switch {
	case p.Identity != nil:
		if !r.identified {
			r.user, r.identified = p.Identity(call), true
		}
		if r.user == "" {
			return NoIdentity
		}
		b.Mix(key.Identity, r.user)
		r.Personal = true
	case credentialed && !p.Shared && !p.Origin:
		b.MixCredentials(call.Request)
		r.Personal = true
	}
	r.Private = (credentialed || r.Personal) && !p.Origin
	return None
}

// IsPlainRead reports whether a method is GET or HEAD, which share an entry.
func IsPlainRead(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == ""
}
