package suite

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

// eventLine is an event in short, such as "stored /a" or "invalidated /users/1 users".
func eventLine(event core.Event) string {
	words := append([]string{string(event.Kind)}, event.Names...)
	if event.All {
		words = append(words, "all")
	}
	if event.Entry != nil {
		words = append(words, strings.TrimPrefix(event.Entry.URL, origin))
	}
	return strings.Join(words, " ")
}

// eventDiary is a subscriber in a bubble.
type eventDiary struct {
	mu          sync.Mutex
	lines       []string
	unsubscribe func()
}

// keepDiary subscribes. The subscriber calls each of also after noting an event.
func keepDiary(a *app, selector core.Selector, also ...func(core.Event)) *eventDiary {
	a.t.Helper()
	d := &eventDiary{}
	var err error
	d.unsubscribe, err = a.cache.Subscribe(a.t.Context(), selector, func(event core.Event) {
		d.mu.Lock()
		d.lines = append(d.lines, eventLine(event))
		d.mu.Unlock()
		for _, f := range also {
			f(event)
		}
	})
	require.NoError(a.t, err)
	return d
}

// take returns the events since it was last called.
func (d *eventDiary) take() (lines []string) {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	lines, d.lines = d.lines, nil
	return lines
}

func TestSubscriberHearsOfStoresAndInvalidations(t *testing.T) {
	each(t, func(t *testing.T, e env) {
		a := stockedApp(e, new(counter).handle)
		events := make(chan string, 16)
		_, err := a.cache.Subscribe(t.Context(), core.All(), func(event core.Event) {
			if event.Kind != core.Lost { // a shared store may say so when it begins to listen
				events <- eventLine(event)
			}
		})
		require.NoError(t, err)

		a.fetch("/users/2")
		assert.Equal(t, "stored /users/2", <-events)
		a.fetch("/users/2")
		require.NoError(t, a.cache.Set(t.Context(), entryAt("/users/2"), textEntry("set")))
		assert.Equal(t, "updated /users/2", <-events)
		_, err = a.cache.Delete(t.Context(), entryAt("/users/2"))
		require.NoError(t, err)
		assert.Equal(t, "invalidated /users/2", <-events)
		require.NoError(t, a.cache.Invalidate(t.Context(), "users"))
		assert.Equal(t, "invalidated teams users", <-events)
		require.NoError(t, a.cache.Clear(t.Context()))
		assert.Equal(t, "invalidated all", <-events)
	})
}

func TestSubscriberHearsOfRefreshesEvictionAndExpiry(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		var broken atomic.Bool
		var cause atomic.Value
		a := e.app(core.Config{MaxEntries: 1})
		a.get("/{id}", failingWhen(&broken, answering(http.StatusBadGateway)), core.StaleWhileRevalidate(time.Hour))
		diary := keepDiary(a, core.All(), func(event core.Event) { cause.Store(event.Cause) })

		a.fetch("/a")
		time.Sleep(time.Minute)
		a.fetch("/a")
		assert.Equal(t, []string{"stored /a", "updated /a"}, diary.take())

		broken.Store(true)
		time.Sleep(time.Minute)
		a.fetch("/a")
		assert.Equal(t, []string{"refresh-failed /a"}, diary.take())
		assert.Contains(t, cause.Load(), "502")

		broken.Store(false)
		a.fetch("/b")
		assert.ElementsMatch(t, []string{"evicted /a", "stored /b"}, diary.take())
		time.Sleep(2 * time.Hour)
		assert.Equal(t, []string{"expired /b"}, diary.take())
	}, memoryOnly)
}

func TestSubscriptionGetsOnlyWhatConcernsIt(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{Resources: map[string]core.Resource{
			"users": {Paths: []string{"/users"}, Related: []string{"teams"}},
			"teams": {Paths: []string{"/teams"}},
		}})
		a.get("/{kind}/{id}", new(counter).handle, core.Tags("{kind}:{id}"))
		a.handle(http.MethodPut, "/{kind}/{id}", answering(http.StatusNoContent))
		a.fetch("/pages/old")
		entry, older := keepDiary(a, entryAt("/users/1")), keepDiary(a, entryAt("/pages/old"))
		resource, tag := keepDiary(a, core.Named("teams")), keepDiary(a, core.Named("users:2"))
		prefix := keepDiary(a, core.Prefix("/teams"))
		picked := keepDiary(a, core.Where(func(e core.Entry) bool { return strings.HasSuffix(e.URL, "/2") }))

		for _, path := range []string{"/users/1", "/users/1?page=2", "/users/2", "/teams/1"} {
			a.fetch(path)
		}
		assert.Equal(t, []string{"stored /teams/1"}, prefix.take())
		assert.Equal(t, []string{"stored /users/2"}, picked.take())
		for _, name := range []string{"users:1", "users:2", "pages:old", "other"} {
			require.NoError(t, a.cache.Invalidate(t.Context(), name))
		}
		a.do(http.MethodPut, "/users/3")
		require.NoError(t, a.cache.Clear(t.Context()))

		const write, all = "invalidated /users/3 teams users", "invalidated all"
		assert.Equal(t, []string{"stored /users/1", "invalidated users:1", write, all}, entry.take())
		assert.Equal(t, []string{"invalidated pages:old", all}, older.take())
		assert.Equal(t, []string{"stored /teams/1", write, all}, resource.take())
		assert.Equal(t, []string{"stored /users/2", "invalidated users:2", all}, tag.take())
	}, memoryOnly)
}

func TestSubscriberHearsThatAWriteThroughWasUndone(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := writeThroughApp(e, newHeldValue("v1"), func(a *app, c *call) {
			setOwnEntry(a, c, "v2")
			c.w.WriteHeader(http.StatusConflict)
		})
		diary := keepDiary(a, entryAt("/users/1"))
		a.do(http.MethodPatch, "/users/1")
		assert.Equal(t, []string{"stored /users/1", "invalidated /users/1"}, diary.take())
	}, memoryOnly)
}

// The handler's own call comes before its transaction commits, so a subscriber that refetches then
// reads the old value. It has to hear again when the chain has returned.
func TestSubscriberHearsOfAnInvalidationThatAWriteRepeats(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.handle(http.MethodPost, "/import", func(c *call) {
			assert.NoError(t, a.cache.Invalidate(c.ctx, "users"))
			time.Sleep(time.Second)
		})
		diary := keepDiary(a, core.Named("users"))

		write := a.begin(a.request(http.MethodPost, "/import", ""))
		assert.Len(t, diary.take(), 1)
		<-write.reply
		assert.Len(t, diary.take(), 1)
	}, memoryOnly)
}

func TestSubscriptionEnds(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{id}", new(counter).handle)
		leaving, staying := keepDiary(a, core.All()), keepDiary(a, core.All())
		ctx, cancel := context.WithCancel(t.Context())
		_, err := a.cache.Subscribe(ctx, core.All(), func(core.Event) { t.Error("an event after the context ended") })
		require.NoError(t, err)

		cancel()
		leaving.unsubscribe()
		leaving.unsubscribe()
		a.fetch("/a")
		assert.Empty(t, leaving.take())
		assert.Equal(t, []string{"stored /a"}, staying.take())

		_, err = a.cache.Subscribe(t.Context(), core.All(), nil)
		assert.ErrorContains(t, err, "nil")
		require.NoError(t, a.cache.Close())
		assert.NoError(t, a.cache.Invalidate(t.Context(), "tag"))
		assert.Empty(t, staying.take())
		_, err = a.cache.Subscribe(t.Context(), core.All(), func(core.Event) {})
		assert.ErrorIs(t, err, core.ErrClosed)
	}, memoryOnly)
}

func TestSlowSubscriberDelaysNobodyAndLearnsOfItsLoss(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		const backlog = 1024
		a := e.app(core.Config{})
		a.get("/a", new(counter).handle)
		resume := make(chan struct{})
		slow, quick := keepDiary(a, core.All(), func(core.Event) { <-resume }), keepDiary(a, core.All())

		for i := range backlog + 100 {
			require.NoError(t, a.cache.Invalidate(t.Context(), strconv.Itoa(i)))
			require.Len(t, quick.take(), 1)
		}
		assert.Equal(t, "1", a.fetch("/a").body)

		close(resume)
		lines := slow.take()
		assert.Len(t, lines, 1+backlog+1)
		assert.Contains(t, lines, "lost")
		require.NoError(t, a.cache.Clear(t.Context()))
		assert.Equal(t, []string{"invalidated all"}, slow.take())
	}, memoryOnly)
}

func TestPanickingSubscriberGoesOn(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{})
		a.get("/{id}", new(counter).handle)
		diary := keepDiary(a, core.All(), func(core.Event) { panic("out of tea") })
		keepDiary(a, core.Where(func(core.Entry) bool { panic("out of milk") }))

		assert.Equal(t, "12", a.fetch("/a").body+a.fetch("/b").body)
		assert.Equal(t, []string{"stored /a", "stored /b"}, diary.take())
		assert.Contains(t, a.logs.String(), "out of tea")
		assert.Contains(t, a.logs.String(), "out of milk")
	}, memoryOnly)
}

func TestSubscriberMayCallTheCache(t *testing.T) {
	eachTimed(t, func(t *testing.T, e env) {
		a := e.app(core.Config{MaxEntries: 1})
		a.get("/{id}", new(counter).handle)
		fetched := make(chan struct{})
		diary := keepDiary(a, core.All(), func(event core.Event) {
			switch eventLine(event) {
			case "evicted /a": // the store is locked when it reports this
				assert.Equal(t, "2", storedBody(a, entryAt("/b")))
				assert.NoError(t, a.cache.Update(t.Context(), entryAt("/b"), textEntry("edited")))
			case "updated /b":
				<-fetched // or Close could come before the event of that fill
				assert.NoError(t, a.cache.Clear(t.Context()))
			case "invalidated all":
				assert.NoError(t, a.cache.Close())
			}
		})

		a.fetch("/a")
		a.fetch("/b")
		close(fetched)
		assert.ElementsMatch(t, []string{"stored /a", "evicted /a", "stored /b", "updated /b", "invalidated all"}, diary.take())
		assert.Equal(t, core.ErrClosed.Error(), storedBody(a, entryAt("/b")))
	}, memoryOnly)
}
