package ginmw_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/ginmw"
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
	cache := ginmw.New(core.Config{
		Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}},
	})
	defer cache.Close()

	names := map[string]string{"1": "Ann"}
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Use(cache.Gin())
	router.GET("/users/:id", cache.Route(core.TTL(time.Hour)), func(c *gin.Context) {
		c.String(http.StatusOK, names[c.Param("id")])
	})
	router.PATCH("/users/:id", func(c *gin.Context) {
		names[c.Param("id")] = c.Query("name")
		c.Status(http.StatusNoContent)
	})

	get(router, "/users/1", "")
	get(router, "/users/1", "")
	router.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPatch, "/users/1?name=Anna", nil))
	get(router, "/users/1", "")
	// Output:
	// 200 "Ann" [routecache; fwd=uri-miss; stored]
	// 200 "Ann" [routecache; hit]
	// 200 "Anna" [routecache; fwd=uri-miss; stored]
}

// Authentication comes before the annotation, so it runs on hits too.
func ExampleCache_Route() {
	cache := ginmw.New(core.Config{})
	defer cache.Close()

	members := map[string]bool{"Bearer ann": true, "Bearer bob": true}
	auth := func(c *gin.Context) {
		if !members[c.GetHeader("Authorization")] {
			c.AbortWithStatus(http.StatusUnauthorized)
		}
	}

	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Use(cache.Gin())
	group := router.Group("/members", auth, cache.Route(core.Shared()))
	group.GET("/news", func(c *gin.Context) { c.String(http.StatusOK, "news") })

	get(router, "/members/news", "Bearer ann")
	get(router, "/members/news", "Bearer bob")
	get(router, "/members/news", "Bearer eve")
	// Output:
	// 200 "news" [routecache; fwd=uri-miss; stored]
	// 200 "news" [routecache; hit]
	// 401 "" []
}
