package storetest_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/memory"
)

// hub is a shared store within one process. Like one across a network, it returns decoded copies
// and has no limits. Its flaw, if it has one, is named for the rule that must catch it.
type hub struct {
	records   *memory.Store
	flaw      string
	leases    sync.Map
	listeners sync.Map
}

func newHub(t *testing.T, flaw string) *hub {
	h := &hub{flaw: flaw}
	h.records = memory.New(store.Config{MaxBytes: 1 << 28, Observe: func(*store.Record, store.Change, int64) {}})
	t.Cleanup(func() { _ = h.records.Close() })
	return h
}

func (h *hub) Open(cfg store.Config) (store.Conn, error) {
	if h.flaw == "FleetShares" {
		return &spoke{Conn: memory.New(cfg), hub: h}, nil
	}
	return &spoke{Conn: h.records, hub: h}, nil
}

type spoke struct {
	store.Conn
	hub    *hub
	closed atomic.Bool
}

func (s *spoke) Get(ctx context.Context, key []byte, now time.Time) (*store.Record, store.Stamp, error) {
	r, stamp, err := s.Conn.Get(ctx, key, now)
	if r == nil {
		return nil, stamp, err
	}
	data, err := r.MarshalBinary()
	if err != nil {
		return nil, stamp, err
	}
	r = new(store.Record)
	return r, stamp, r.UnmarshalBinary(data)
}

func (s *spoke) Invalidate(ctx context.Context, tags []string) (store.Marks, error) {
	if s.hub.flaw == "FleetInvalidatesAfterClose" && s.closed.Load() {
		return s.Marks(ctx, tags)
	}
	return s.Conn.Invalidate(ctx, tags)
}

func (s *spoke) Lease(_ context.Context, name string) (func(bool), error) {
	if _, taken := s.hub.leases.LoadOrStore(name, s); taken && s.hub.flaw != "FleetLeases" {
		return nil, nil
	}
	return func(bool) { s.hub.leases.Delete(name) }, nil
}

func (s *spoke) Publish(message []byte) {
	for listener, receive := range s.hub.listeners.Range {
		if listener != s || s.hub.flaw == "FleetMessages" {
			receive.(func([]byte))(message)
		}
	}
}

func (s *spoke) Listen(receive func([]byte)) { s.hub.listeners.Store(s, receive) }

func (s *spoke) Close() error {
	s.closed.Store(true)
	s.hub.listeners.Delete(s)
	return nil
}
