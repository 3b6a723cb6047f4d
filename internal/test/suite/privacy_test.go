package suite

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
)

func TestCredentialsGetEntriesOfTheirOwn(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Credentials: []string{"x-tenant-key"}})
		a.get("/me", new(counter).handle)
		callers := [][]string{
			nil, {"Authorization: one"}, {"Authorization: two"}, {"Authorization: One"}, {"Authorization:"},
			{"Authorization: one", "Authorization: two"}, {"Authorization: one, two"}, {"Authorization: one", "Cookie: two"},
			{"Cookie: one"}, {"Cookie: two"}, {"X-API-Key: one"}, {"X-API-Key: two"}, {"X-Auth-Token: one"},
			{"Proxy-Authorization: one"}, {"X-Tenant-Key: one"}, {"X-Tenant-Key: two"},
		}
		for range 2 {
			for i, caller := range callers {
				got := a.fetch("/me", caller...)
				assert.Equal(t, strconv.Itoa(i+1), got.body, caller)
				assert.Equal(t, caller != nil, strings.HasPrefix(got.header.Get("Cache-Control"), "private, "), caller)
			}
		}
	})
}

func TestCallersWithOtherCredentialsShareNoFlight(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/me", h.handle)
		ada, ben := a.boardedMany(2, "/me", "Authorization: ada"), a.boardedMany(2, "/me", "Authorization: ben")
		require.Equal(t, 2, h.begun())
		h.end(1, plainOK("ada"))
		h.end(2, plainOK("ben"))
		assert.Equal(t, "ada", a.replyNow(ada[1]).body)
		assert.Equal(t, "ben", a.replyNow(ben[1]).body)
	})
}

func TestHeaderCanBeTakenOffTheCredentials(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{NotCredentials: []string{"cookie"}})
		a.get("/a", new(counter).handle)
		a.fetch("/a", "Cookie: theme=dark")
		got := a.fetch("/a", "Cookie: theme=light")
		assert.Equal(t, "1", got.body)
		assert.Equal(t, "max-age=60", got.header.Get("Cache-Control"))
		assert.Equal(t, "2", a.fetch("/a", "Authorization: one").body)
	})
}

func selfSignedClient(t *testing.T, serial int64) []tls.Certificate {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	description := &x509.Certificate{SerialNumber: big.NewInt(serial)}
	der, err := x509.CreateCertificate(nil, description, description, public, private)
	require.NoError(t, err)
	return []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}
}

func TestClientCertificateIsACredential(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/me", new(counter).handle)
		site := httptest.NewUnstartedServer(a.handler())
		site.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
		site.StartTLS()
		defer site.Close()

		callers := [][]tls.Certificate{selfSignedClient(t, 1), selfSignedClient(t, 2), nil}
		for range 2 {
			for i, certificates := range callers {
				transport := site.Client().Transport.(*http.Transport).Clone()
				transport.TLSClientConfig.Certificates, transport.DisableKeepAlives = certificates, true
				r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, site.URL+"/me", nil)
				require.NoError(t, err)
				got := (&server{client: &http.Client{Transport: transport}}).try(r)
				require.NoError(t, got.err)
				assert.Equal(t, strconv.Itoa(i+1), got.body)
				assert.Equal(t, certificates != nil, strings.HasPrefix(got.header.Get("Cache-Control"), "private"))
			}
		}
	})
}

func TestSharedEntryServesAllCallers(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle, core.Shared())
		for _, step := range [][2]string{
			{"Authorization: one", "private, max-age=60"}, {"Accept: */*", "max-age=60"}, {"Cookie: two", "private, max-age=60"},
		} {
			got := a.fetch("/a", step[0])
			assert.Equal(t, "1", got.body)
			assert.Equal(t, step[1], got.header.Get("Cache-Control"))
		}
	})
}

func TestRefusalOfOneCallerIsNotSharedWithOthers(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a, h := e.app(core.Config{}), e.stagedHandler()
		a.get("/{n}", h.handle, core.Shared())
		for i, refusal := range []handler{answering(http.StatusForbidden), func(c *call) { c.fail(http.StatusUnauthorized, "no") }} {
			target := fmt.Sprint("/", i)
			a.boarded(target, "Authorization: bad")
			good := a.boarded(target, "Authorization: good")
			h.end(2*i+1, refusal)
			h.end(2*i+2, plainOK("welcome"))
			assert.Equal(t, "welcome", a.replyNow(good).body)
		}
	})
}

func TestPerUserKeysOnTheIdentityThatMiddlewareFound(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			user, _, _ := strings.Cut(c.r.Header.Get("X-Ticket"), "/")
			c.set("user", user)
			next()
		}))
		a.get("/me", new(counter).handle, core.PerUser(func(c core.Call) string {
			user, _ := c.Get("user").(string)
			return user
		}))
		for _, step := range [][2]string{{"ada/1", "1"}, {"ben/1", "2"}, {"ada/2", "1"}, {"ben/2", "2"}} {
			got := a.fetch("/me", "X-Ticket: "+step[0])
			assert.Equal(t, step[1], got.body)
			assert.Equal(t, "private, no-cache", got.header.Get("Cache-Control"))
		}
		assert.Equal(t, "1", a.fetch("/me", "X-Ticket: ada/3", "Cookie: rotated").body)
		for _, body := range []string{"3", "4"} {
			nobody := a.fetch("/me")
			assert.Equal(t, body, nobody.body)
			assert.Equal(t, "no-identity", nobody.detail())
		}
	})
}

func TestEveryAnswerToCredentialsIsPrivate(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxBodyBytes: 100})
		handlers := map[string]handler{
			"/missing": plainly(http.StatusNotFound, "none"),
			"/error":   func(c *call) { c.fail(http.StatusNotFound, "none") },
			"/empty":   func(*call) {},
			"/cookie":  plainOK("a", "Set-Cookie: a=1"),
			"/large":   plainOK(strings.Repeat("x", 200)),
			"/flushed": func(c *call) { _ = http.NewResponseController(c.w).Flush() },
			"/plain":   plainOK("a"),
		}
		for path, h := range handlers {
			a.get(path, h)
		}
		for path := range handlers {
			assert.Contains(t, a.fetch(path, "Cookie: id=1").header.Get("Cache-Control"), "private", path)
		}
		assert.Contains(t, a.fetch("/plain?access_token=1").header.Get("Cache-Control"), "private")
	})
}

func TestSimultaneousRequestsGetTheirOwnCookies(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var sessions atomic.Int64
		a := e.app(core.Config{})
		a.get("/login", func(c *call) {
			time.Sleep(time.Second)
			plainOK("hello", fmt.Sprint("Set-Cookie: session=", sessions.Add(1)))(c)
		})
		cookies, start := map[string]bool{}, time.Now()
		for _, p := range a.boardedMany(10, "/login") {
			got := <-p.reply
			require.Len(t, got.header.Values("Set-Cookie"), 1)
			cookies[got.header.Get("Set-Cookie")] = true
		}
		assert.Len(t, cookies, 10)
		assert.Equal(t, 2*time.Second, time.Since(start), "the leader, and then all the others at once")
	})
}

func TestCookieOfOuterMiddlewareBelongsToEachRequest(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		var visitors atomic.Int64
		a := e.app(core.Config{}, middleware(func(c *call, next func()) {
			c.w.Header().Add("Set-Cookie", fmt.Sprint("visitor=", visitors.Add(1)))
			next()
		}))
		a.get("/a", new(counter).handle, core.IgnoreCookies("visitor"))
		for _, cookie := range []string{"visitor=1", "visitor=2"} {
			got := a.fetch("/a")
			assert.Equal(t, "1", got.body)
			assert.Equal(t, []string{cookie}, got.header.Values("Set-Cookie"))
			assert.Equal(t, "private, max-age=60", got.header.Get("Cache-Control"))
		}
	})
}

// recordingStore is the memory store, and keeps a text of all that it is given.
type recordingStore struct {
	store.Conn
	given logBuffer
}

func (s *recordingStore) Open(cfg store.Config) (store.Conn, error) {
	s.Conn = memory.New(cfg)
	return s, nil
}

func (s *recordingStore) Put(ctx context.Context, r *store.Record) (store.Outcome, error) {
	stored, err := r.MarshalBinary()
	if err != nil {
		return store.Outdated, err
	}
	_, _ = fmt.Fprintln(&s.given, r.Key, r.Tags, string(stored))
	return s.Conn.Put(ctx, r)
}

func TestCredentialsReachNeitherStoreNorLog(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var kept recordingStore
		a := e.app(core.Config{Store: &kept, Defaults: []core.Option{core.StaleWhileRevalidate(time.Hour)}})
		h := func(c *call) {
			if a.cache.IsRefresh(c.ctx) {
				panic("for the log")
			}
			plainOK("a", "Vary: Authorization, Cookie, X-Own-Key")(c)
		}
		a.get("/plain", h)
		a.get("/shared", h, core.Shared(), core.KeyHeaders("X-Api-Key", "X-Own-Key"))
		a.get("/user", h, core.PerUser(func(core.Call) string { return "hunter2" }))
		for range 2 {
			for _, path := range []string{"/plain", "/shared", "/user"} {
				a.fetchNow(path+"?access_token=hunter2&page=7", "Authorization: hunter2", "Cookie: id=hunter2", "X-Api-Key: hunter2", "X-Own-Key: hunter2")
			}
			time.Sleep(time.Minute)
		}
		for _, text := range []string{kept.given.String(), a.logs.String()} {
			assert.Contains(t, text, "page=7")
			assert.NotContains(t, text, "hunter2")
		}
	}, memoryOnly)
}

// The route is annotated, so its author counts on the promise whatever the request looks like.
func TestAnswerToCredentialsIsPrivateWhenTheRequestPassesThrough(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/me", plainOK("mine"))
		for why, got := range map[string]reply{
			"key-too-large": a.fetch("/me?q="+strings.Repeat("x", 9000), "Cookie: id=1"),
			"precondition":  a.fetch("/me", "Cookie: id=1", "If-Match: *"),
		} {
			assert.Equal(t, why, got.detail())
			assert.Equal(t, "private", got.header.Get("Cache-Control"), why)
		}
	})
}
