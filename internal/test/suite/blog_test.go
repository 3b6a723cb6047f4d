package suite

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/stretchr/testify/assert"
)

// blog is the data and the handlers of an application in which records show parts of each other.
type blog struct {
	mu       sync.Mutex
	authors  map[string]string // names by id
	posts    []blogPost
	featured int
	edits    int
	// afterCommit, if set, runs between a write's commit and its response.
	afterCommit func()
}

type blogPost struct {
	author, tag string
	comments    int
	likedBy     map[string]bool
}

func newBlog() *blog {
	return &blog{
		authors: map[string]string{"1": "Ada", "2": "Bo"},
		posts:   []blogPost{{"1", "go", 0, map[string]bool{"ann": true}}, {"2", "tea", 0, map[string]bool{}}},
	}
}

type object = map[string]any

// blogSignIn is the blog's optional authentication. It stores the name in the session cookie.
var blogSignIn = middleware(func(c *call, next func()) {
	if session, err := c.r.Cookie("session"); err == nil {
		c.set("user", session.Value)
	}
	next()
})

// reads returns what each read answers. Nil is a refusal.
func (b *blog) reads() map[string]func(r *http.Request, id, user string) any {
	return map[string]func(*http.Request, string, string) any{
		"/posts": func(r *http.Request, _, _ string) any {
			posts := []object{}
			for i, p := range b.posts {
				if tag := r.URL.Query().Get("tag"); tag == "" || tag == p.tag {
					posts = append(posts, b.show(i))
				}
			}
			return object{"posts": posts}
		},
		"/posts/{id}": func(_ *http.Request, id, user string) any {
			i, _ := strconv.Atoi(id)
			post := b.show(i - 1)
			post["liked"] = b.posts[i-1].likedBy[user]
			return post
		},
		"/authors/{id}": func(_ *http.Request, id, _ string) any { return object{"name": b.authors[id]} },
		"/stats":        func(*http.Request, string, string) any { return object{"posts": len(b.posts)} },
		"/featured":     func(*http.Request, string, string) any { return object{"post": b.featured} },
		"/feed":         func(_ *http.Request, _, user string) any { return object{"reader": user} },
		"/about": func(r *http.Request, _, _ string) any {
			return object{"title": map[string]string{"": "About", "en": "About", "fr": "À propos"}[r.Header.Get("Accept-Language")]}
		},
		"/drafts": func(_ *http.Request, _, user string) any {
			if user != "ann" {
				return nil
			}
			return object{"drafts": []string{"unpublished"}}
		},
	}
}

func (b *blog) show(i int) object {
	p := b.posts[i]
	return object{"id": i + 1, "tag": p.tag, "comments": p.comments, "author": object{"id": p.author, "name": b.authors[p.author]}}
}

func (b *blog) writes() map[string]func(id, user string) {
	return map[string]func(id, user string){
		"PATCH /authors/{id}": func(id, _ string) { b.authors[id] = fmt.Sprint("Name ", b.edits) },
		"POST /comments":      func(string, string) { b.posts[0].comments++ },
		"POST /posts": func(string, string) {
			const most = 6
			b.posts = append(b.posts[:2+(len(b.posts)-2)%(most-2)], blogPost{"2", "go", 0, map[string]bool{}})
		},
		"PUT /posts/{id}/like": func(id, user string) {
			i, _ := strconv.Atoi(id)
			b.posts[i-1].likedBy[user] = !b.posts[i-1].likedBy[user]
		},
	}
}

// mount adds the routes, each with the middleware that annotate gives it.
func (b *blog) mount(a *app, annotate func(route string) []layer) {
	for path, read := range b.reads() {
		a.handle(http.MethodGet, path, func(c *call) {
			b.mu.Lock()
			value, _ := read(c.r, c.param("id"), c.value("user")).(object)
			b.mu.Unlock()
			if value == nil {
				c.text(http.StatusForbidden, "editors only")
				return
			}
			if path == "/posts" {
				value["generatedAt"] = time.Now().UTC().Format(time.RFC3339)
			}
			c.w.Header().Set("Content-Type", "application/json")
			assert.NoError(a.t, json.NewEncoder(c.w).Encode(value))
		}, append([]layer{blogSignIn}, annotate(path)...)...)
	}
	for route, write := range b.writes() {
		method, path, _ := strings.Cut(route, " ")
		a.handle(method, path, func(c *call) {
			b.mu.Lock()
			b.edits++
			write(c.param("id"), c.value("user"))
			b.mu.Unlock()
			if b.afterCommit != nil {
				b.afterCommit()
			}
			c.w.WriteHeader(http.StatusNoContent)
		}, append([]layer{blogSignIn}, annotate(route)...)...)
	}
}

// feature is the blog's background job.
func (b *blog) feature() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.featured++
}

var (
	blogPages  = []string{"/posts", "/posts?tag=go", "/posts/1", "/posts/2", "/authors/1", "/stats", "/featured", "/feed", "/about", "/drafts"}
	blogWrites = []string{"PATCH /authors/1", "POST /comments", "POST /posts", "PUT /posts/2/like"}
)

// blogCallers returns the headers of two users and of two visitors with a new analytics cookie.
func blogCallers(visit int) [][]string {
	return [][]string{
		{"Cookie: session=ann; _ga=GA1.1.1", "Accept-Language: en"},
		{"Cookie: session=bob; _ga=GA1.1.2", "Accept-Language: en"},
		{fmt.Sprint("Cookie: _ga=GA1.2.", visit), "Accept-Language: fr"},
		{fmt.Sprint("Cookie: _ga=GA1.3.", visit), "Accept-Language: en"},
	}
}

// blogSetup is how the blog uses its cache, in source text, so that advice can be followed as printed.
type blogSetup struct {
	resources map[string]string   // lines of Config.Resources, by name
	options   map[string][]string // by route, and for "" the defaults
	job       []string            // what the job calls after its change
}

const (
	userAsText   = `core.PerUser(func(c core.Call) string { if id := c.Get("user"); id != nil { return fmt.Sprint(id) }; return "" })`
	userAsNumber = `core.PerUser(func(c core.Call) string { if id, ok := c.Get("user").(int); ok { return strconv.Itoa(id) }; return "" })`
)

func rightBlogSetup() blogSetup {
	return blogSetup{
		resources: map[string]string{
			"posts":   `"posts": {Paths: []string{"/posts"}},`,
			"authors": `"authors": {Paths: []string{"/authors"}, Related: []string{"posts"}},`,
		},
		options: map[string][]string{
			"":               {`core.IgnoreCookies(core.AnalyticsCookies()...)`},
			"/posts":         {`core.Shared()`, `core.OnlyQuery("page")`, `core.OnlyQuery("tag")`},
			"/authors/{id}":  {`core.Shared()`},
			"/stats":         {`core.Shared()`, `core.Tags("counts")`},
			"/featured":      {`core.Shared()`, `core.Tags("featured")`},
			"/feed":          {userAsText},
			"/about":         {`core.Shared()`, `core.KeyHeaders("Accept-Language")`},
			"POST /comments": {`core.Invalidates("posts")`},
			"POST /posts":    {`core.Invalidates("counts")`},
		},
		job: []string{`cache.Invalidate(ctx, "featured")`},
	}
}

func (s *blogSetup) add(route, option string) { s.options[route] = append(s.options[route], option) }

func (s *blogSetup) remove(route, prefix string) {
	s.options[route] = slices.DeleteFunc(s.options[route], func(option string) bool { return strings.HasPrefix(option, prefix) })
}

func (s *blogSetup) resourceLines() []string { return slices.Collect(maps.Values(s.resources)) }
