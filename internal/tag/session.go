package tag

import (
	"crypto/sha256"
	"encoding/base64"

	"github.com/routecache/routecache/internal/key"
)

// minSessionID is the length from which a cookie's value may name a session. A shorter one is a
// preference, which many callers share.
const minSessionID = 16

// AppendSessions appends a tag for each cookie in the lines of a Cookie header that counts and may name a
// session. A session on the server changes while its cookie stays the same, so the key cannot tell.
func AppendSessions(dst, cookies []string, counts func(name string) bool) []string {
	for name, pair := range key.Cookies(cookies) {
		if name != "" && len(pair)-len(name) > minSessionID && counts(name) {
			sum := sha256.Sum256([]byte(pair))
			dst = Append(dst, string(base64.RawURLEncoding.AppendEncode([]byte("cookie#"), sum[:12])))
		}
	}
	return dst
}
