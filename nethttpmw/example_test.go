package nethttpmw_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/nethttpmw"
)

// get prints the answer to a GET, with what the cache did.
func get(app http.Handler, target, token string) {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, target, nil)
	if token != "" {
		r.Header.Set("Authorization", token)
	}
	app.ServeHTTP(w, r)
	fmt.Printf("%d %q [%s]\n", w.Code, w.Body, w.Header().Get("Cache-Status"))
}

func Example() {
	cache := nethttpmw.New(core.Config{
		Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}},
	})
	defer cache.Close()

	names := map[string]string{"1": "Ann"}
	getUser := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprint(w, names[r.PathValue("id")])
	})
	mux := http.NewServeMux()
	mux.Handle("GET /users/{id}", cache.Route(core.TTL(time.Hour))(getUser))
	mux.HandleFunc("PATCH /users/{id}", func(w http.ResponseWriter, r *http.Request) {
		names[r.PathValue("id")] = r.FormValue("name")
		w.WriteHeader(http.StatusNoContent)
	})
	app := cache.Handler(mux)

	get(app, "/users/1", "")
	get(app, "/users/1", "")
	app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPatch, "/users/1?name=Anna", nil))
	get(app, "/users/1", "")
	// Output:
	// 200 "Ann" [routecache; fwd=uri-miss; stored]
	// 200 "Ann" [routecache; hit]
	// 200 "Anna" [routecache; fwd=uri-miss; stored]
}

// Authentication comes before the annotation, so it runs on hits too.
func ExampleCache_Route() {
	cache := nethttpmw.New(core.Config{})
	defer cache.Close()

	members := map[string]bool{"Bearer ann": true, "Bearer bob": true}
	auth := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !members[r.Header.Get("Authorization")] {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			next.ServeHTTP(w, r)
		})
	}

	group := http.NewServeMux()
	group.HandleFunc("GET /members/news", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, "news") })
	mux := http.NewServeMux()
	mux.Handle("/members/", auth(cache.Route(core.Shared())(group)))
	app := cache.Handler(mux)

	get(app, "/members/news", "Bearer ann")
	get(app, "/members/news", "Bearer bob")
	get(app, "/members/news", "Bearer eve")
	// Output:
	// 200 "news" [routecache; fwd=uri-miss; stored]
	// 200 "news" [routecache; hit]
	// 401 "" []
}
