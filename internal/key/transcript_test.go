package key

import (
	"crypto/tls"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTranscriptsDifferWhereRequestsDo(t *testing.T) {
	type request struct {
		*http.Request
		Setting
		sent string
	}
	header := func(name string, lines ...string) func(*request) {
		return func(r *request) { r.Header[name] = lines }
	}
	seen := map[string]string{}
	for name, change := range map[string]func(*request){
		"plain":            func(*request) {},
		"TLS":              func(r *request) { r.TLS = new(tls.ConnectionState) },
		"host":             func(r *request) { r.Host = "b.test" },
		"route's end":      func(r *request) { r.Route, r.Host = "/aa", ".test" },
		"owner":            func(r *request) { r.Owner++ },
		"state":            func(r *request) { r.State++ },
		"path":             func(r *request) { r.URL.Path = "/b" },
		"query":            func(r *request) { r.URL.RawQuery = "q=2" },
		"sent":             func(r *request) { r.sent = "/en/a" },
		"sent otherwise":   func(r *request) { r.sent = "/fr/a" },
		"Accept":           header("Accept", "a,b"),
		"Accept in two":    header("Accept", "a", "b"),
		"selector":         header("Origin", "a,b"),
		"proxy's host":     header("X-Forwarded-Host", "a"),
		"proxy's prefix":   header("X-Forwarded-Prefix", "a"),
		"Forwarded":        header("Forwarded", "host=a"),
		"credential":       header("Authorization", "a"),
		"other credential": header("X-Api-Key", "a"),
		"own credential":   header("X-Own", "a"), // as on a Shared route, which mixes none in
	} {
		r := &request{received(t, "a.test", "/a?q=1"), Setting{Route: "/a", Vary: []string{"Origin"}}, "/a?q=1"}
		change(r)
		var b Builder
		var found Survey
		b.Scan(&found, NewScanner([]string{"X-Own"}, nil), r.Request, &CookieFilter{})
		transcript := string(b.Transcript(r.Request, r.sent, &found, &r.Setting))
		require.NotEmpty(t, transcript, name)
		assert.Empty(t, seen[transcript], name)
		seen[transcript] = name
	}
}
