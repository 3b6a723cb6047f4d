package inspector_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/inspector"
	"github.com/routecache/routecache/nethttpmw"
)

func Example() {
	cache := nethttpmw.New(core.Config{})
	defer cache.Close()

	// An application would look up the session here.
	isAdmin := func(r *http.Request) bool {
		session, err := r.Cookie("session")
		return err == nil && session.Value == "an-admin's-session"
	}
	page, err := inspector.New(cache.Cache, inspector.Config{Authorize: isAdmin})
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/debug/cache", page)
	app := cache.Handler(mux)

	for _, session := range []string{"a-visitor's-session", "an-admin's-session"} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/debug/cache", nil)
		r.AddCookie(&http.Cookie{Name: "session", Value: session})
		app.ServeHTTP(w, r)
		fmt.Println(w.Code, w.Header().Get("Content-Type"))
	}
	// Output:
	// 403 text/plain; charset=utf-8
	// 200 text/html; charset=utf-8
}
