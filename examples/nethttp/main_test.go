package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := newCache()
		defer cache.Close()
		router := newRouter(cache)
		send := func(method, target, form string) *httptest.ResponseRecorder {
			r, w := httptest.NewRequest(method, target, strings.NewReader(form)), httptest.NewRecorder()
			r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			router.ServeHTTP(w, r)
			return w
		}
		get := func(target, cacheStatus string, takes time.Duration) string {
			t.Helper()
			start := time.Now()
			w := send(http.MethodGet, target, "")
			assert.Equal(t, "routecache; "+cacheStatus, w.Header().Get("Cache-Status"))
			assert.Equal(t, takes, time.Since(start))
			return w.Body.String()
		}
		const miss = "fwd=uri-miss; stored"

		assert.JSONEq(t, `[{"id":"1","name":"Ada","team":"red","role":"admin"}]`, get("/users?team=red&role=admin", miss, time.Second))
		get("/users?role=admin&team=red", "hit", 0)
		time.Sleep(10 * time.Second)
		get("/users?team=red&role=admin", "hit; ttl=-1; detail=stale", 0)
		time.Sleep(2 * time.Second)
		get("/users?team=red&role=admin", "hit", 0)

		get("/teams", miss, time.Second)
		assert.Equal(t, http.StatusBadRequest, send(http.MethodPatch, "/users/1", "").Code)
		assert.Equal(t, http.StatusNotFound, send(http.MethodPatch, "/users/9", "team=blue").Code)
		get("/teams", "hit", 0)
		assert.Equal(t, http.StatusNoContent, send(http.MethodPatch, "/users/1", "team=blue").Code)
		assert.JSONEq(t, `{"blue":["Ada","Cy"],"red":["Ben"]}`, get("/teams", miss, time.Second))
	})
}
