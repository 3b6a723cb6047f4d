package main

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/inspector"
	"github.com/routecache/routecache/ginmw"
)

// TestTheInspectorShowsFindings needs an application with mistakes, which the shop is not. With
// -screenshots it runs for a minute, and saves findings.png, which is docs/inspector.png.
func TestTheInspectorShowsFindings(t *testing.T) {
	cache := ginmw.New(core.Config{
		Resources: map[string]core.Resource{"posts": {Paths: []string{"/posts"}}, "authors": {Paths: []string{"/authors"}}},
		Defaults:  []core.Option{core.TTL(20 * time.Second), core.Verify(0.1)},
		Logger:    slog.New(slog.DiscardHandler),
	})
	defer cache.Close()
	page, err := inspector.New(cache.Cache, inspector.Config{Authorize: func(*http.Request) bool { return true }})
	require.NoError(t, err)

	var renames atomic.Int64
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Any("/inspector", gin.WrapH(page))
	router.Use(cache.Gin())
	router.GET("/posts/:id", cache.Route(core.Shared()), func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"id": c.Param("id"), "author": gin.H{"id": 1, "name": fmt.Sprint("Ada ", renames.Load())}})
	})
	router.GET("/feed", cache.Route(core.Shared(), core.Shadow()), func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"posts": []gin.H{{"id": 1, "liked": c.GetHeader("Authorization") != ""}}})
	})
	router.GET("/tags", cache.Route(), func(c *gin.Context) { c.JSON(http.StatusOK, []string{"go", "tea"}) })
	router.PATCH("/authors/:id", func(*gin.Context) { renames.Add(1) })
	web := httptest.NewServer(router)
	defer web.Close()

	random := rand.New(rand.NewPCG(1, 1))
	send := func(method, path string) {
		r := httptest.NewRequest(method, web.URL+path, nil)
		r.Header.Set("Cookie", fmt.Sprint("_ga=", random.IntN(1000)))
		if random.IntN(20) == 0 {
			r.Header.Set("Authorization", "ann")
		}
		router.ServeHTTP(httptest.NewRecorder(), r)
	}
	for began, round := time.Now(), 0; len(cache.Findings()) < 3 || *screenshots != "" && time.Since(began) < time.Minute; round++ {
		require.Less(t, time.Since(began), patience)
		for range 10 {
			send(http.MethodGet, fmt.Sprint("/posts/", random.IntN(40)))
		}
		send(http.MethodGet, "/feed")
		send(http.MethodGet, "/tags")
		if round%500 == 20 {
			send(http.MethodPatch, "/authors/1")
		}
		time.Sleep(50 * time.Millisecond)
	}

	b := startBrowser(t, web.URL+"/inspector")
	b.waitForCount("#findings tr", 3)
	b.waitForText("#findings", `"authors": {Paths: []string{"/authors"}, Related: []string{"posts"}},`)
	b.waitForText("#findings", "posts[].liked")
	b.waitForText("#shadow-rate", "%")
	b.waitForText("#routes", "would be")
	assert.False(t, run(b, chromedp.Evaluate[bool](`document.getElementById("shadow-tile").hidden`), "looking at the tile"))
	b.do(chromedp.Evaluate[chromedp.Void](`document.querySelectorAll("section:nth-of-type(n+6)").forEach((s) => (s.style.display = "none"))`))
	b.screenshot("findings")
}
