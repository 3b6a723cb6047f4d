package suite

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

// writeThroughApp has a user to read, whose entry every write to a user invalidates in three ways:
// by its path, its resource and its tag.
func writeThroughApp(e env, user *heldValue, patch func(a *app, c *call)) *app {
	a := e.app(core.Config{Resources: map[string]core.Resource{"users": {Paths: []string{"/users"}}}})
	a.get("/users/{id}", user.handle, core.Tags("user:{id}"))
	a.get("/users", new(counter).handle)
	a.handle(http.MethodPatch, "/users/{id}", func(c *call) { patch(a, c) }, a.route(core.Invalidates("user:{id}")))
	return a
}

func setOwnEntry(a *app, c *call, body string) {
	assert.NoError(a.t, a.cache.Set(c.ctx, core.URL(c.r.URL.Path), textEntry(body)))
}

func TestWriteThroughOutlivesItsOwnWrite(t *testing.T) {
	for name, patch := range map[string]func(*app, *call){
		"before the header": func(a *app, c *call) {
			setOwnEntry(a, c, "v2")
			c.text(http.StatusOK, "done")
		},
		"after the header": func(a *app, c *call) {
			c.text(http.StatusOK, "done")
			setOwnEntry(a, c, "v2")
		},
		"twice, with nothing written": func(a *app, c *call) {
			setOwnEntry(a, c, "draft")
			setOwnEntry(a, c, "v2")
		},
		"after Invalidate": func(a *app, c *call) {
			assert.NoError(a.t, a.cache.Invalidate(c.ctx, "users"))
			setOwnEntry(a, c, "v2")
		},
		"before Invalidate of something else": func(a *app, c *call) {
			setOwnEntry(a, c, "v2")
			assert.NoError(a.t, a.cache.Invalidate(c.ctx, "other"))
		},
		"by Update": func(a *app, c *call) {
			assert.NoError(a.t, a.cache.Update(c.ctx, core.URL("/users/1"), textEntry("v2")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				user := newHeldValue("from the database")
				a := writeThroughApp(e, user, patch)
				a.fetch("/users/1")
				a.fetch("/users")

				a.do(http.MethodPatch, "/users/1")
				assert.Equal(t, "v2", a.fetch("/users/1").body)
				assert.Equal(t, "2", a.fetch("/users").body, "the rest is dropped as usual")
				assert.NoError(t, a.cache.Invalidate(t.Context(), "user:1"))
				assert.Equal(t, "from the database", a.fetch("/users/1").body)
			})
		})
	}
}

func TestWriteThroughBehindAProxyServesOnlyItsOwnHost(t *testing.T) {
	const one, two = "X-Forwarded-Host: one.test", "X-Forwarded-Host: two.test"
	for name, target := range map[string]func(*call) core.Target{
		"by URL":     func(c *call) core.Target { return core.URL(c.r.URL.Path) },
		"by Request": func(c *call) core.Target { return core.Request(c.r) },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := writeThroughApp(e, newHeldValue("from the database"), func(a *app, c *call) {
					assert.NoError(t, a.cache.Set(c.ctx, target(c), textEntry("for one")))
				})
				a.do(http.MethodPatch, "/users/1", one)
				assert.Equal(t, "from the database", a.fetch("/users/1", two).body)
				assert.Equal(t, "from the database", a.fetch("/users/1").body)
				assert.Equal(t, "for one", a.fetch("/users/1", one).body)
			})
		})
	}
}

func TestWriteThroughIsUndone(t *testing.T) {
	for name, then := range map[string]func(*app, *call){
		"by a 4xx":    func(_ *app, c *call) { c.w.WriteHeader(http.StatusConflict) },
		"by an error": func(_ *app, c *call) { c.fail(http.StatusInternalServerError, "rolled back") },
		"by a panic":  func(*app, *call) { panic(http.ErrAbortHandler) },
		"by a failure after Invalidate of something else": func(a *app, c *call) {
			assert.NoError(a.t, a.cache.Invalidate(c.ctx, "other"))
			c.w.WriteHeader(http.StatusInternalServerError)
		},
		"by Invalidate of its resource":    func(a *app, c *call) { assert.NoError(a.t, a.cache.Invalidate(c.ctx, "users")) },
		"by Invalidate of its route's tag": func(a *app, c *call) { assert.NoError(a.t, a.cache.Invalidate(c.ctx, "user:1")) },
		"by Clear":                         func(a *app, c *call) { assert.NoError(a.t, a.cache.Clear(c.ctx)) },
		"by Delete": func(a *app, c *call) {
			_, err := a.cache.Delete(c.ctx, core.URL("/users/1"))
			assert.NoError(a.t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := writeThroughApp(e, newHeldValue("v1"), func(a *app, c *call) {
					setOwnEntry(a, c, "v2")
					then(a, c)
				})
				a.started().try(a.request(http.MethodPatch, "/users/1", ""))
				assert.Equal(t, "v1", a.fetch("/users/1").body)
			})
		})
	}
}

func TestWriteThroughWinsOverAnEarlierFill(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		user := newHeldValue("v1")
		a := writeThroughApp(e, user, func(a *app, c *call) { setOwnEntry(a, c, "v2") })

		finish := user.slowFetch(a, "/users/1")
		a.do(http.MethodPatch, "/users/1")
		finish()
		assert.Equal(t, "v2", a.fetch("/users/1").body)
	})
}

// The first PATCH commits v1 and stalls. The second commits v2 and ends. v1 must not come back.
func TestSlowerOfTwoWriteThroughsDoesNotWin(t *testing.T) {
	for _, stall := range []string{"before Set", "before the header", "before returning"} {
		for _, second := range []string{"writes through", "only invalidates"} {
			t.Run(stall+"/"+second, func(t *testing.T) {
				each(t, func(t *testing.T, e env) {
					user, stalled, resume := newHeldValue("v0"), make(chan struct{}), make(chan struct{})
					a := writeThroughApp(e, user, func(a *app, c *call) {
						version := c.r.Header.Get("X-Version")
						pause := func(at string) {
							if version == "v1" && at == stall {
								close(stalled)
								<-resume
							}
						}
						user.set(version)
						pause("before Set")
						if version == "v1" || second == "writes through" {
							setOwnEntry(a, c, version)
						}
						pause("before the header")
						c.text(http.StatusOK, "done")
						pause("before returning")
					})

					first := a.begin(a.request(http.MethodPatch, "/users/1", "", "X-Version: v1"))
					<-stalled
					a.do(http.MethodPatch, "/users/1", "X-Version: v2")
					assert.Equal(t, "v2", a.fetch("/users/1").body)
					close(resume)
					assert.Equal(t, "done", (<-first.reply).body)
					assert.Equal(t, "v2", a.fetch("/users/1").body)
				})
			})
		}
	}
}

// The entry learns its route's tag only at its first GET, long after the tag was invalidated.
func TestWriteThroughLosesToAnInvalidationOfItsRoutesTag(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := writeThroughApp(e, newHeldValue("from the database"), func(a *app, c *call) {
			assert.NoError(t, a.cache.Invalidate(t.Context(), "user:1")) // not with the write's context, so by someone else
			setOwnEntry(a, c, "overtaken")
		})
		a.do(http.MethodPatch, "/users/1")
		assert.Equal(t, "from the database", a.fetch("/users/1").body)
	})
}

func TestWriteThroughToTheCallersOwnEntry(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := writeThroughApp(e, newHeldValue("from the database"), func(a *app, c *call) {
			assert.NoError(t, a.cache.Set(c.ctx, core.Request(c.r), textEntry("for ann")))
			bodyEcho()(c)
		})

		assert.Equal(t, "1 patch", a.send(a.request(http.MethodPatch, "/users/1", "patch", "Authorization: ann")).body)
		assert.Equal(t, "for ann", a.fetch("/users/1", "Authorization: ann").body)
		assert.Equal(t, "from the database", a.fetch("/users/1", "Authorization: bob").body)
		assert.Equal(t, "from the database", a.fetch("/users/1").body)
	})
}

func TestWriteThroughIsUndoneByAFailureAfterTheHeader(t *testing.T) {
	for name, commit := range map[string]handler{
		"error": func(c *call) { c.fail(http.StatusInternalServerError, "rolled back") },
		"panic": func(*call) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := writeThroughApp(e, newHeldValue("v1"), func(a *app, c *call) {
					setOwnEntry(a, c, "v2")
					c.text(http.StatusOK, "done")
					commit(c)
				})
				a.started().try(a.request(http.MethodPatch, "/users/1", ""))
				assert.Equal(t, "v1", a.fetch("/users/1").body)
			}, func(e env) bool { return name == "panic" || e.framework != onNetHTTP })
		})
	}
}
