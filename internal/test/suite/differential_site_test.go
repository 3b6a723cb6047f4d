package suite

import (
	"cmp"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"
)

// site is the application of a random stack. Its answers follow from the request and this state.
type site struct {
	*app
	version atomic.Int64 // of its one row
	revoked atomic.Bool  // whether bob's access is
}

// page is a route of a site.
type page struct {
	path        string
	annotations []string // those that are right for it
	guards      []layer
	needs       string     // the piece without which it is not asked for
	targets     []string   // in place of path
	headers     [][]string // of which a request has one set
	handler     func(*site, *call)
}

var (
	publicAnnotations   = []string{"", "default", "default", "Shared", "Shared", "PerUser"}
	personalAnnotations = []string{"default", "default", "PerUser", "PerUser", "NoCache"}
)

func stateless(h handler) func(*site, *call) { return func(_ *site, c *call) { h(c) } }

var pages = []page{
	{path: "/items/{id}", targets: []string{"/items/1", "/items/2"}, annotations: publicAnnotations, handler: func(_ *site, c *call) {
		c.text(http.StatusOK, "item %s %s %s", c.param("id"), c.found("row"), c.setting())
	}},
	{path: "/me", annotations: personalAnnotations, handler: func(s *site, c *call) {
		if c.found("user") == "bob" && s.revoked.Load() {
			c.raise(errRevoked)
			return
		}
		c.text(http.StatusOK, "user %q %s %s", c.found("user"), c.found("row"), c.setting())
	}},
	{path: "/members", annotations: []string{"Shared"}, guards: []layer{membersOnly}, handler: stateless(plainOK("members"))},
	{path: "/report", annotations: publicAnnotations, headers: [][]string{{acceptsJSON}, {acceptsXML}}, handler: stateless(negotiate)},
	{path: "/list", annotations: publicAnnotations, headers: [][]string{nil, {"HX-Request: true"}}, handler: stateless(func(c *call) {
		c.typed("text/html", fmt.Sprintf("fragment %q %s", c.r.Header.Get("HX-Request"), c.setting()))
		_ = http.NewResponseController(c.w).Flush()
	})},
	{path: "/search", targets: []string{"/search?a=1&b=2", "/search?b=2&a=1"}, annotations: publicAnnotations, handler: stateless(canonical)},
	{path: "/page", needs: "nonce", annotations: publicAnnotations, handler: stateless(func(c *call) { c.typed("text/html", c.found("nonce")) })},
	{path: "/form", needs: "CSRF", annotations: []string{"", "default"}, handler: stateless(func(c *call) { c.text(http.StatusOK, "%s", c.found("csrf")) })},
	{path: "/start", needs: "sessions", annotations: []string{"", "default", "PerUser"}, handler: stateless(startSession)},
	{path: "/home", needs: "sessions", annotations: []string{"", "default"}, handler: stateless(showMessage)},
}

var membersOnly = middleware(func(c *call, next func()) {
	if c.found("user") == "" {
		c.text(http.StatusUnauthorized, "sign in")
		return
	}
	next()
})

// found is value, and also finds what middleware around the router has set.
func (c *call) found(key string) string {
	around, _ := c.r.Context().Value(key).(string)
	return cmp.Or(c.value(key), around)
}

// setting returns all that middleware has chosen for a request, apart from its user.
func (c *call) setting() string {
	return fmt.Sprint(c.found("X-Tenant"), " ", c.found("Accept-Language"), " ", carried[noted](c.r))
}

// loadRow reads the row, and then takes long enough for a write to overtake the request.
func (s *site) loadRow() layer {
	return middleware(func(c *call, next func()) {
		c.set("row", fmt.Sprint("version ", s.version.Load()))
		if c.r.Method == http.MethodGet {
			time.Sleep(loadingTime)
		}
		next()
	})
}

const loadingTime = 250 * time.Millisecond

// faults are the ways in which a run fails that the request's X-Fault picks.
var faults = map[string]handler{
	"502":     plainly(http.StatusBadGateway, "bad gateway"),
	"error":   raising(errDatabase),
	"refusal": raising(errRevoked),
	"panic":   func(*call) { panic("broken") },
	"short":   brokenBodies["short of its length"],
	"abort":   brokenBodies["abort"],
	"half":    brokenBodies["error"],
}

func (s *site) render(p page) handler {
	return func(c *call) {
		switch fault, tx := faults[c.r.Header.Get("X-Fault")], carried[transaction](c.r); {
		case !carried[databaseHandle](c.r).query(), tx != nil && tx.ended.Load():
			c.raise(errDatabase)
		case fault != nil:
			fault(c)
		default:
			p.handler(s, c)
		}
	}
}

func (s *site) addWrites(layers []layer) {
	s.handle(http.MethodPut, "/items/{id}", func(c *call) {
		s.version.Add(1)
		c.w.WriteHeader(http.StatusNoContent)
	}, layers...)
	s.handle(http.MethodPut, "/home", leaveMessage, layers...)
}
