package core_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

// site is a small application for the examples. They use net/http; the options and the methods of
// the cache are the same with Gin and Echo.
type site struct {
	cache *nethttpmw.Cache
	mux   *http.ServeMux
	root  http.Handler
}

func newSite(cfg core.Config) site {
	cache, mux := nethttpmw.New(cfg), http.NewServeMux()
	return site{cache, mux, cache.Handler(mux)}
}

// route adds a handler behind Route.
func (s site) route(pattern string, h http.HandlerFunc, options ...core.Option) {
	s.mux.Handle(pattern, s.cache.Route(options...)(h))
}

// send makes a request to http://example.com. Headers are given as names and values in turn.
func (s site) send(method, target, body string, headers ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	s.root.ServeHTTP(w, r)
	return w
}

// show makes a GET, and prints the body with what the cache did.
func (s site) show(target string, headers ...string) {
	w := s.send(http.MethodGet, target, "", headers...)
	fmt.Printf("%s: %s (%s)\n", target, w.Body, strings.TrimPrefix(w.Header().Get("Cache-Status"), "routecache; "))
}

// counting returns a handler that answers with the number of its run.
func counting() http.HandlerFunc {
	runs := 0
	return func(w http.ResponseWriter, _ *http.Request) {
		runs++
		_, _ = fmt.Fprint(w, "run ", runs)
	}
}

// A write drops its resource and the related ones.
func Example() {
	s := newSite(core.Config{Resources: map[string]core.Resource{
		"users": {Paths: []string{"/users"}, Related: []string{"teams"}},
		"teams": {Paths: []string{"/teams"}},
	}})
	defer s.cache.Close()
	s.route("GET /teams", counting(), core.TTL(time.Hour))
	s.mux.Handle("PATCH /users/{id}", counting())

	s.show("/teams")
	s.show("/teams")
	s.send("PATCH", "/users/1", "")
	s.show("/teams")
	// Output:
	// /teams: run 1 (fwd=uri-miss; stored)
	// /teams: run 1 (hit)
	// /teams: run 2 (fwd=uri-miss; stored)
}

func ExampleNoCache() {
	s := newSite(core.Config{CacheAll: true})
	defer s.cache.Close()
	s.mux.Handle("GET /news", counting())
	s.route("GET /health", counting(), core.NoCache())

	for range 2 {
		s.show("/news")
		s.show("/health")
	}
	// Output:
	// /news: run 1 (fwd=uri-miss; stored)
	// /health: run 1 (fwd=bypass; detail=no-cache-route)
	// /news: run 1 (hit)
	// /health: run 2 (fwd=bypass; detail=no-cache-route)
}

func ExampleIgnoreQuery() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /news", counting(), core.IgnoreQuery("utm_*"))

	s.show("/news?page=2")
	s.show("/news?utm_source=mail&page=2")
	// Output:
	// /news?page=2: run 1 (fwd=uri-miss; stored)
	// /news?utm_source=mail&page=2: run 1 (hit)
}

func ExamplePerUser() {
	s := newSite(core.Config{})
	defer s.cache.Close()

	type userKey struct{}
	sessions := map[string]string{"laptop": "ann", "phone": "ann", "desk": "bob"}
	cart := s.cache.Route(core.PerUser(func(c core.Call) string {
		user, _ := c.Get(userKey{}).(string)
		return user
	}))(counting())
	s.mux.HandleFunc("GET /cart", func(w http.ResponseWriter, r *http.Request) {
		user := sessions[r.Header.Get("X-Session-Id")]
		cart.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, user)))
	})

	for _, session := range []string{"laptop", "phone", "desk", "unknown"} {
		s.show("/cart", "X-Session-Id", session)
	}
	// Output:
	// /cart: run 1 (fwd=uri-miss; stored)
	// /cart: run 1 (hit)
	// /cart: run 2 (fwd=uri-miss; stored)
	// /cart: run 3 (fwd=bypass; detail=no-identity)
}

func ExampleKeyFunc() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	product := counting()
	byID := core.KeyFunc(func(c core.Call) (string, bool) { return "product:" + c.Param("id"), true })
	s.route("GET /products/{id}", product, byID)
	s.route("GET /p/{id}", product, byID)

	s.show("/products/7")
	s.show("/p/7")
	// Output:
	// /products/7: run 1 (fwd=uri-miss; stored)
	// /p/7: run 1 (hit)
}

func ExampleMethods() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("POST /search", counting(), core.Methods("POST"))

	for _, query := range []string{"tea", "tea", "cups"} {
		fmt.Println(query, s.send("POST", "/search", query).Body)
	}
	// Output:
	// tea run 1
	// tea run 1
	// cups run 2
}

func ExampleTTLFunc() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /users/{id}", http.NotFound,
		core.Statuses(http.StatusOK, http.StatusNotFound),
		core.TTLFunc(func(status int, _ http.Header) time.Duration {
			if status == http.StatusNotFound {
				return 5 * time.Second
			}
			return time.Hour
		}))

	w := s.send("GET", "/users/9", "")
	fmt.Println(w.Code, w.Header().Get("Cache-Control"))
	// Output: 404 max-age=5
}

func ExampleTags() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /profiles/{id}", counting(), core.Tags("user:{id}"))
	s.route("PUT /avatars/{id}", counting(), core.Invalidates("user:{id}"))

	s.send("GET", "/profiles/1", "")
	s.send("GET", "/profiles/2", "")
	s.send("PUT", "/avatars/2", "")
	s.show("/profiles/1")
	s.show("/profiles/2")
	// Output:
	// /profiles/1: run 1 (hit)
	// /profiles/2: run 3 (fwd=uri-miss; stored)
}

func ExampleCache_AddTags() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	author := "Ann"
	s.route("GET /posts/{id}", func(w http.ResponseWriter, r *http.Request) {
		s.cache.AddTags(r.Context(), "author:7") // known only once the post has been read
		_, _ = fmt.Fprint(w, "by ", author)
	})

	s.show("/posts/1")
	author = "Anna"
	if err := s.cache.Invalidate(context.Background(), "author:7"); err != nil {
		log.Print(err)
	}
	s.show("/posts/1")
	// Output:
	// /posts/1: by Ann (fwd=uri-miss; stored)
	// /posts/1: by Anna (fwd=uri-miss; stored)
}

// A PATCH writes its result through, so the next GET does not run the handler.
func ExampleCache_Set() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /users/{id}", counting())
	s.mux.HandleFunc("PATCH /users/{id}", func(_ http.ResponseWriter, r *http.Request) {
		saved, _ := io.ReadAll(r.Body)
		if err := s.cache.Set(r.Context(), core.URL(r.URL.Path), core.Response{Body: saved}); err != nil {
			log.Print(err)
		}
	})

	s.send("PATCH", "/users/1", "Anna")
	s.show("/users/1")
	// Output: /users/1: Anna (hit)
}

func ExampleCache_Get() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /users/{id}", counting(), core.Tags("user:{id}"))
	ctx, at := context.Background(), core.URL("http://example.com/users/1")

	_, err := s.cache.Get(ctx, at)
	fmt.Println(errors.Is(err, core.ErrNotFound))

	s.send("GET", "/users/1", "")
	entry, err := s.cache.Get(ctx, at)
	fmt.Println(string(entry.Response.Body), entry.Route, entry.Tags, entry.TTL, entry.Fresh, err)
	// Output:
	// true
	// run 1 /users/{id} [user:1] 1m0s true <nil>
}

func ExampleCache_Delete() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /", counting())
	for _, path := range []string{"/docs/a", "/docs/b", "/docsearch"} {
		s.send("GET", path, "")
	}

	ctx := context.Background()
	fmt.Println(s.cache.Delete(ctx, core.Prefix("/docs")))
	left, err := s.cache.List(ctx, core.All())
	fmt.Println(len(left), left[0].URL, err)
	// Output:
	// 2 <nil>
	// 1 http://example.com/docsearch <nil>
}

// The caller after MarkStale gets the old copy at once, and starts a refresh.
func ExampleCache_MarkStale() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /ranking", counting(), core.Tags("scores"))
	s.show("/ranking")

	fmt.Println(s.cache.MarkStale(context.Background(), core.Named("scores")))
	fmt.Println(s.send("GET", "/ranking", "").Body)
	// Output:
	// /ranking: run 1 (fwd=uri-miss; stored)
	// 1 <nil>
	// run 1
}

func ExampleCache_Subscribe() {
	s := newSite(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}}})
	defer s.cache.Close()
	s.route("/users/{id}", counting())

	events := make(chan core.Event)
	unsubscribe, err := s.cache.Subscribe(context.Background(), core.Named("users"), func(e core.Event) { events <- e })
	if err != nil {
		log.Print(err)
		return
	}
	defer unsubscribe()

	s.send("GET", "/users/1", "")
	s.send("DELETE", "/users/1", "")
	stored, dropped := <-events, <-events
	fmt.Println(stored.Kind, stored.Entry.URL)
	fmt.Println(dropped.Kind, dropped.Names)
	// Output:
	// stored http://example.com/users/1
	// invalidated [/users/1 users]
}

func ExampleCache_Cancel() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	started, status := make(chan struct{}), make(chan int)
	s.route("GET /report", func(_ http.ResponseWriter, r *http.Request) {
		close(started)
		<-r.Context().Done()
	})
	go func() { status <- s.send("GET", "/report", "").Code }()
	<-started

	for _, flight := range s.cache.Flights() {
		fmt.Println(flight.URL, s.cache.Cancel(flight.ID))
	}
	fmt.Println(<-status)
	// Output:
	// http://example.com/report true
	// 503
}

func ExampleCache_Stats() {
	s := newSite(core.Config{})
	defer s.cache.Close()
	s.route("GET /users/{id}", counting())
	for _, path := range []string{"/users/1", "/users/1", "/users/1", "/users/2", "/users/2"} {
		s.send("GET", path, "")
	}

	users := s.cache.Stats().Routes["/users/{id}"]
	fmt.Println(users.Hits, "hits,", users.Misses, "misses,", users.Entries, "entries")
	// Output: 3 hits, 2 misses, 2 entries
}
