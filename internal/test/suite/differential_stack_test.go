package suite

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"
	echoware "github.com/labstack/echo/v4/middleware"
	echo5 "github.com/labstack/echo/v5"
	echo5ware "github.com/labstack/echo/v5/middleware"

	"github.com/routecache/routecache/core"
)

// place is where a piece of middleware stands in an application.
type place int

const (
	aroundRouter place = iota
	beforeUse
	afterUse // and before a group's annotation
	beforeRoute
	afterRoute
	places
)

func (p place) String() string {
	return [...]string{"around the router", "before Use", "after Use", "before Route", "after Route"}[p]
}

// piece is middleware that a random stack may have, and the places at which it is rightly used.
type piece struct {
	name        string
	first, last place
	always      bool
	everyHit    bool   // it must run on hits too, and so stands before CacheAll
	commits     bool   // it ends the response when its chain returns, so errors are mapped inside it too
	hides       string // a piece whose Vary it would replace, with or without the cache
	make        func(*site) layer
}

func fixed(l layer) func(*site) layer { return func(*site) layer { return l } }

// varyingBy is middleware that notes a request header for the pages, and names it in Vary.
func varyingBy(name string, late bool) layer {
	return middleware(func(c *call, next func()) {
		c.set(name, c.r.Header.Get(name))
		header := c.w.Header()
		if vary := func() { header.Add("Vary", name) }; late {
			c.beforeHeader(vary, next)
		} else {
			vary()
			next()
		}
	})
}

// What rewrites RequestURI, hides a cancellation or holds a response back stands after Use, since the
// cache cannot see past it otherwise.
var pieces = []piece{
	{name: "recovery", first: beforeUse, last: beforeUse, always: true, make: fixed(stockRecovery())},
	{name: "error mapping", first: beforeUse, last: afterRoute, always: true, make: fixed(errorMapper)},
	{name: "authentication", last: afterUse, always: true, everyHit: true, make: fixed(authenticate)},
	{name: "row loading", first: afterUse, last: afterRoute, always: true, make: (*site).loadRow},
	{name: "database handle", last: afterRoute, always: true, make: fixed(bindDatabase)},
	{name: "transaction", last: afterRoute, make: fixed(inTransaction)},
	{name: "tenant, early Vary", last: afterRoute, make: fixed(varyingBy("X-Tenant", false))},
	{name: "language, late Vary", last: afterRoute, make: fixed(varyingBy("Accept-Language", true))},
	{name: "language prefix", make: fixed(stripLanguage)},
	{name: "trailing slash", first: afterUse, last: beforeRoute, make: fixed(addTrailingSlash())},
	{name: "detached context", first: afterUse, last: beforeRoute, make: fixed(changingContext(contextChanges["detached"]))},
	{name: "sessions", last: afterRoute, make: func(*site) layer { return sessions() }},
	{name: "CSRF", last: afterUse, everyHit: true, make: fixed(doubleSubmit)},
	{name: "nonce", last: afterUse, everyHit: true, make: fixed(nonceIn("Content-Security-Policy"))},
	{name: "late private", last: afterUse, everyHit: true, make: fixed(privateWithToken)},
	{name: "late timing", last: afterRoute, make: fixed(addingLate("Server-Timing: app"))},
	{name: "CORS", first: beforeUse, last: afterUse, everyHit: true, hides: "tenant, early Vary", make: fixed(corsLayer("https://a.test", "https://b.test"))},
	{name: "gzip", commits: true, first: beforeUse, last: afterUse, everyHit: true, hides: "tenant, early Vary", make: fixed(gzipLayer())},
	{name: "buffering", first: afterUse, last: afterRoute, make: fixed(buffering)},
	{name: "sessions for net/http", last: afterRoute, hides: "sessions", make: func(*site) layer { return adapted(sessions()) }},
	{name: "time-out", commits: true, first: afterUse, last: afterRoute, make: fixed(innerTimeout)},
	{name: "access log", first: beforeUse, last: afterUse, everyHit: true, make: func(*site) layer { return accessLogLayer(new(logBuffer)) }},
}

// adapted returns a layer whose net/http form serves on Echo too.
func adapted(l layer) layer {
	l.echo, l.echo5 = echo.WrapMiddleware(l.http), echo5.WrapMiddleware(l.http)
	return l
}

var innerTimeout = layer{
	gin: func(*gin.Context) {}, echo: echoware.ContextTimeout(time.Hour), echo5: echo5ware.ContextTimeout(time.Hour), http: timeoutHandler.http,
}

var authenticate = middleware(func(c *call, next func()) {
	c.set("user", cmp.Or(c.r.Header.Get("Authorization"), c.cookie("user")))
	next()
})

var privateWithToken = middleware(func(c *call, next func()) {
	header, token := c.w.Header(), c.r.Header.Get("Authorization")
	c.beforeHeader(func() {
		if token != "" {
			header.Set("Cache-Control", "private")
		}
	}, next)
})

// The lifetimes of every route in a random stack.
const (
	stackTTL   = time.Minute
	stackStale = 2 * time.Minute
)

var annotations = map[string][]core.Option{
	"default": nil, "Shared": {core.Shared()}, "PerUser": {core.PerUser(signedInUser)}, "NoCache": {core.NoCache()},
}

// stack is how an application is put together.
type stack struct {
	pieces                   [places][]piece
	outer                    string            // "CacheAll", "group" or ""
	routes                   map[string]string // for each path one of annotations, or "" for none of its own
	timeout, http2, compress bool
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomStack(random *rand.Rand) stack {
	s := stack{
		outer: pick(random, "", "", "CacheAll", "group"), routes: map[string]string{},
		timeout: random.IntN(6) == 0, http2: random.IntN(3) == 0, compress: random.IntN(4) == 0,
	}
	for _, i := range random.Perm(len(pieces)) {
		p := pieces[i]
		if p.everyHit && s.outer == "CacheAll" {
			p.last = beforeUse
		}
		if at := p.first + place(random.IntN(int(p.last-p.first)+1)); p.always || random.IntN(3) == 0 {
			s.pieces[at] = append(s.pieces[at], p)
		}
	}
	for _, p := range slices.Concat(s.pieces[:]...) {
		for at := range s.pieces {
			s.pieces[at] = slices.DeleteFunc(s.pieces[at], func(other piece) bool { return other.name == p.hides })
		}
	}
	for _, page := range pages {
		s.routes[page.path] = pick(random, page.annotations...)
	}
	return s
}

func (s stack) has(name string) bool {
	return slices.ContainsFunc(slices.Concat(s.pieces[:]...), func(p piece) bool { return strings.HasPrefix(p.name, name) })
}

// hidesSessions reports whether a session's cookie is set once the cache has sent the header on. The
// first such response has a lifetime, so no cache may stand in front.
func (s stack) hidesSessions(e env) bool {
	beyond := stack{}
	if beyond.pieces[aroundRouter] = s.pieces[aroundRouter]; e.framework == onNetHTTP {
		beyond.pieces[beforeUse] = s.pieces[beforeUse]
	}
	return beyond.has("sessions")
}

func (s stack) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "outer annotation %q, time-out %v, HTTP/2 %v, Compress %v\nroutes: %v\n", s.outer, s.timeout, s.http2, s.compress, s.routes)
	for at, pieces := range s.pieces {
		for _, p := range pieces {
			fmt.Fprintf(&text, "%v: %s\n", place(at), p.name)
		}
	}
	return text.String()
}

// build makes the application, with or without the cache's middleware.
func (s stack) build(e env, cached bool) *site {
	cfg := quiet()
	cfg.CacheAll = s.outer == "CacheAll"
	cfg.Defaults = []core.Option{core.TTL(stackTTL), core.StaleWhileRevalidate(stackStale), core.StaleIfError(time.Hour)}
	cfg.Resources = map[string]core.Resource{"rows": {Paths: []string{"/items", "/me", "/fr/items", "/fr/me"}}, "home": {Paths: []string{"/home"}}}
	if s.compress {
		cfg.Defaults = append(cfg.Defaults, core.Compress())
	}
	built := &site{app: e.bareApp(cfg)}
	if built.http2 = s.http2; built.echo != nil {
		built.echo.Logger.SetOutput(io.Discard) // it reports each client that leaves
	}

	var layers [places][]layer
	if s.timeout {
		layers[aroundRouter] = []layer{timeoutHandler}
	}
	for at, pieces := range s.pieces {
		for _, p := range pieces {
			if layers[at] = append(layers[at], p.make(built)); p.commits && e.framework != onEcho {
				layers[at] = append(layers[at], errorMapper)
			}
		}
	}
	if built.use(layers[beforeUse]...); cached {
		built.use(built.watcher())
	}
	if built.use(layers[afterUse]...); cached && s.outer == "group" {
		built.use(built.route())
	}
	for _, page := range pages {
		chain := slices.Concat(layers[beforeRoute], page.guards)
		if name := s.routes[page.path]; cached && name != "" {
			chain = append(chain, built.route(annotations[name]...))
		}
		built.handle(http.MethodGet, page.path, built.render(page), append(chain, layers[afterRoute]...)...)
	}
	built.addWrites(slices.Concat(layers[beforeRoute], layers[afterRoute]))
	built.serveWithin(layers[aroundRouter]...)
	return built
}
