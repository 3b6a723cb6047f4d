package echo5mw_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/labstack/echo/v5"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echo5mw"
)

// get prints the answer to a GET, with what the cache did.
func get(app http.Handler, target string) {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, target, nil)
	app.ServeHTTP(w, r)
	fmt.Printf("%d %q [%s]\n", w.Code, w.Body, w.Header().Get("Cache-Status"))
}

func Example() {
	cache := echo5mw.New(core.Config{
		Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}},
	})
	defer cache.Close()

	names := map[string]string{"1": "Ann"}
	e := echo.New()
	e.Use(cache.Echo())
	e.GET("/users/:id", func(c *echo.Context) error {
		return c.String(http.StatusOK, names[c.Param("id")])
	}, cache.Route(core.TTL(time.Hour)))
	e.PATCH("/users/:id", func(c *echo.Context) error {
		names[c.Param("id")] = c.QueryParam("name")
		return c.NoContent(http.StatusNoContent)
	})

	get(e, "/users/1")
	get(e, "/users/1")
	e.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPatch, "/users/1?name=Anna", nil))
	get(e, "/users/1")
	// Output:
	// 200 "Ann" [routecache; fwd=uri-miss; stored]
	// 200 "Ann" [routecache; hit]
	// 200 "Anna" [routecache; fwd=uri-miss; stored]
}
