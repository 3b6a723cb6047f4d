package suite

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

// stagedHandler is a handler whose runs wait until the test says how each ends. It is for a bubble.
type stagedHandler struct {
	t    *testing.T
	mu   sync.Mutex
	runs []stagedRun
}

type stagedRun struct {
	ctx    context.Context
	ending chan handler
}

func (e env) stagedHandler() *stagedHandler { return &stagedHandler{t: e.t} }

func (s *stagedHandler) handle(c *call) {
	run := stagedRun{c.r.Context(), make(chan handler, 1)}
	s.mu.Lock()
	s.runs = append(s.runs, run)
	s.mu.Unlock()
	select {
	case end := <-run.ending:
		end(c)
	case <-run.ctx.Done():
		c.text(http.StatusOK, "cut short") // which must never be stored
	case <-s.t.Context().Done():
	}
}

// begun returns how many runs have begun, once all that can happen has.
func (s *stagedHandler) begun() int {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.runs)
}

// run returns the nth run, counting from one.
func (s *stagedHandler) run(n int) stagedRun {
	s.t.Helper()
	require.GreaterOrEqual(s.t, s.begun(), n, "runs of the handler")
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.runs[n-1]
}

// end makes the nth run go on as h.
func (s *stagedHandler) end(n int, h handler) {
	s.t.Helper()
	s.run(n).ending <- h
	synctest.Wait()
}

// answer sends a GET that has to run the handler, and ends that run as h.
func (s *stagedHandler) answer(a *app, target string, h handler, headers ...string) reply {
	s.t.Helper()
	next, p := s.begun()+1, a.beginFetch(target, headers...)
	s.end(next, h)
	return a.replyNow(p)
}

// boarded is beginFetch, and returns when the request has got as far as it can.
func (a *app) boarded(target string, headers ...string) pending {
	p := a.beginFetch(target, headers...)
	synctest.Wait()
	return p
}

// boardedMany is boarded for n requests, of which the first leads.
func (a *app) boardedMany(n int, target string, headers ...string) []pending {
	all := make([]pending, n)
	for i := range all {
		all[i] = a.boarded(target, headers...)
	}
	return all
}

// replyNow returns a reply that must be there without any time passing.
func (a *app) replyNow(p pending) reply {
	a.t.Helper()
	synctest.Wait()
	require.Len(a.t, p.reply, 1, "the request is still waiting")
	return <-p.reply
}

// fetchNow is fetch for a request that must wait for nothing.
func (a *app) fetchNow(target string, headers ...string) reply {
	a.t.Helper()
	return a.replyNow(a.beginFetch(target, headers...))
}

// plainly returns a handler that writes a status and a text, with header lines as in request.
func plainly(status int, text string, headers ...string) handler {
	return func(c *call) {
		for _, line := range headers {
			name, value, _ := strings.Cut(line, ": ")
			c.w.Header().Add(name, value)
		}
		c.text(status, "%s", text)
	}
}

// plainOK is plainly for a 200.
func plainOK(text string, headers ...string) handler { return plainly(http.StatusOK, text, headers...) }

// warmAll stores a response for each target.
func (a *app) warmAll(targets ...string) {
	a.t.Helper()
	for _, target := range targets {
		a.fetch(target)
		require.True(a.t, a.fetch(target).hit(), target)
	}
}

// missesAmong fetches each target, and returns those that were no hit.
func (a *app) missesAmong(targets ...string) (missed []string) {
	a.t.Helper()
	for _, target := range targets {
		if !a.fetch(target).hit() {
			missed = append(missed, target)
		}
	}
	return missed
}

// callDirectly gives a request to the router with no server, as a unit test does.
func callDirectly(router http.Handler, r *http.Request) reply {
	w := httptest.NewRecorder()
	router.ServeHTTP(w, r)
	return reply{status: w.Code, header: w.Result().Header, body: w.Body.String()}
}
