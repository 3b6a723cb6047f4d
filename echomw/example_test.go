package echomw_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echomw"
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
	cache := echomw.New(core.Config{
		Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}},
	})
	defer cache.Close()

	names := map[string]string{"1": "Ann"}
	e := echo.New()
	e.Use(cache.Echo())
	e.GET("/users/:id", func(c echo.Context) error {
		return c.String(http.StatusOK, names[c.Param("id")])
	}, cache.Route(core.TTL(time.Hour)))
	e.PATCH("/users/:id", func(c echo.Context) error {
		names[c.Param("id")] = c.QueryParam("name")
		return c.NoContent(http.StatusNoContent)
	})

	get(e, "/users/1", "")
	get(e, "/users/1", "")
	e.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPatch, "/users/1?name=Anna", nil))
	get(e, "/users/1", "")
	// Output:
	// 200 "Ann" [routecache; fwd=uri-miss; stored]
	// 200 "Ann" [routecache; hit]
	// 200 "Anna" [routecache; fwd=uri-miss; stored]
}

// Authentication comes before the annotation, so it runs on hits too.
func ExampleCache_Route() {
	cache := echomw.New(core.Config{})
	defer cache.Close()

	members := map[string]bool{"Bearer ann": true, "Bearer bob": true}
	auth := func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if !members[c.Request().Header.Get("Authorization")] {
				return c.NoContent(http.StatusUnauthorized)
			}
			return next(c)
		}
	}

	e := echo.New()
	e.Use(cache.Echo())
	group := e.Group("/members", auth, cache.Route(core.Shared()))
	group.GET("/news", func(c echo.Context) error { return c.String(http.StatusOK, "news") })

	get(e, "/members/news", "Bearer ann")
	get(e, "/members/news", "Bearer bob")
	get(e, "/members/news", "Bearer eve")
	// Output:
	// 200 "news" [routecache; fwd=uri-miss; stored]
	// 200 "news" [routecache; hit]
	// 401 "" []
}
