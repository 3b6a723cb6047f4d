// Package eventstream tells browsers which resources have changed, so that a page can fetch them
// again. It speaks server-sent events:
//
//	const changes = new EventSource("/changes");
//	changes.addEventListener("change", (event) => {
//		const { resources } = JSON.parse(event.data); // such as ["products"]
//	});
//
// An event names only resources that were chosen in [Config], and never a URL, a tag or a user.
// The handler does no authentication of its own.
package eventstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/routecache/routecache/core"
)

const (
	// eventPause is the least time between two events. Changes within it go out as one.
	eventPause = 100 * time.Millisecond
	// heartbeatPause is below the idle limits of common proxies.
	heartbeatPause = 15 * time.Second
	// writeTimeout is how long a client may take to accept one message.
	writeTimeout = 30 * time.Second
)

// Config describes a stream.
type Config struct {
	// Resources names the resources whose changes are sent. There must be at least one, and each
	// must be in the cache's Config.Resources.
	Resources []string
}

// New returns a handler for GET requests, or an error that names the field at fault. All its
// clients share one subscription, which ends with their streams when the cache is closed.
//
// A resource has changed when it is invalidated, or one of its entries is deleted. After Clear, or
// when the cache has lost events, all have. A browser that reconnects is told what it missed.
func New(cache *core.Cache, cfg Config) (http.Handler, error) {
	if err := check(cache, cfg); err != nil {
		return nil, fmt.Errorf("routecache: eventstream: %w", err)
	}
	h := &handler{changes: newChanges(cfg.Resources), closed: cache.Done()}
	if _, err := cache.Subscribe(context.Background(), core.Named(cfg.Resources...), h.changes.note); err != nil {
		return nil, err
	}
	return h, nil
}

func check(cache *core.Cache, cfg Config) error {
	if cache == nil {
		return errors.New("the cache is nil")
	}
	if len(cfg.Resources) == 0 {
		return errors.New("Config.Resources needs at least one resource")
	}
	known := cache.Resources()
	for _, name := range cfg.Resources {
		if _, ok := known[name]; !ok {
			return fmt.Errorf("Config.Resources: the cache has no resource %q", name)
		}
	}
	return nil
}

type handler struct {
	changes *changes
	closed  <-chan struct{}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "an event stream is read with GET", http.StatusMethodNotAllowed)
		return
	}
	if !canFlush(w) {
		http.Error(w, "middleware before the event stream keeps it from flushing", http.StatusInternalServerError)
		return
	}
	header.Set("Content-Type", "text/event-stream")
	header.Set("X-Accel-Buffering", "no") // for nginx
	w.WriteHeader(http.StatusOK)
	select {
	case <-h.closed:
		// A browser tries again after an empty 200, and may reach another instance. After any
		// other status it gives up for good.
	default:
		if r.Method == http.MethodGet {
			h.stream(w, r)
		}
	}
}

func (h *handler) stream(w http.ResponseWriter, r *http.Request) {
	heartbeat := time.NewTicker(heartbeatPause)
	defer heartbeat.Stop()
	u := h.changes.since(r.Header.Get("Last-Event-ID"))
	var changed <-chan struct{} // nil during the pause
	pause := time.After(eventPause)
	for err := send(w, u.message()); err == nil; {
		select {
		case <-pause:
			changed = u.outdated
		case <-changed:
			u, changed, pause = h.changes.since(u.id), nil, time.After(eventPause)
			err = send(w, u.message())
		case <-heartbeat.C:
			err = send(w, ":\n\n")
		case <-r.Context().Done():
			return
		case <-h.closed:
			return
		}
	}
}

// send writes a message under a deadline of its own, in place of the server's WriteTimeout. Where
// a writer has no deadlines, that time-out ends the stream and the browser reconnects.
func send(w http.ResponseWriter, message string) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := io.WriteString(w, message); err != nil {
		return err
	}
	if err := control.Flush(); err != nil {
		return err
	}
	_ = control.SetWriteDeadline(time.Time{}) // HTTP/2 would enforce it on an idle stream too
	return nil
}

// canFlush looks where http.ResponseController does, without sending the header.
func canFlush(w http.ResponseWriter) bool {
	switch w := w.(type) {
	case http.Flusher, interface{ FlushError() error }:
		return true
	case interface{ Unwrap() http.ResponseWriter }:
		return canFlush(w.Unwrap())
	}
	return false
}
