package storetest_test

import (
	"context"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/core/store/storetest"
	"github.com/routecache/routecache/internal/memory"
)

func TestMemoryStore(t *testing.T) {
	storetest.Run(t, func(*testing.T) store.Store { return memory.Driver{} })
}

func TestSharedStore(t *testing.T) {
	storetest.Run(t, func(t *testing.T) store.Store { return newHub(t, "") })
}

// flawed is the memory store with one flaw, named for the rule that must catch it.
type flawed struct {
	store.Conn
	flaw string
}

func (f flawed) Open(cfg store.Config) (store.Conn, error) {
	switch observe := cfg.Observe; f.flaw {
	case "MaxBytes":
		cfg.MaxBytes *= 2
	case "MaxEntries":
		cfg.MaxEntries = 0
	case "MaxVariants":
		cfg.MaxVariants = 0
	case "MaxTagged":
		cfg.MaxTagged = nil
	case "Observe":
		cfg.Observe = func(r *store.Record, change store.Change, bytes int64) { observe(r, change, max(bytes, 0)) }
	}
	return flawed{memory.New(cfg), f.flaw}, nil
}

func (f flawed) Get(ctx context.Context, key []byte, now time.Time) (*store.Record, store.Stamp, error) {
	if f.flaw == "Expiry" {
		now = time.Time{}
	}
	r, stamp, err := f.Conn.Get(ctx, key, now)
	if f.flaw == "Clock" {
		stamp.Seq = 0
	}
	return r, stamp, err
}

func (f flawed) Put(ctx context.Context, r *store.Record) (store.Outcome, error) {
	changed := *r
	now, _ := f.Conn.Marks(ctx, nil)
	switch f.flaw {
	case "LateFill":
		changed.Stamp.Seq = now.Now.Seq
	case "ForeignEpoch":
		changed.Stamp.Epoch = now.Now.Epoch
	case "RoundTrip":
		changed.VariantOf = ""
	case "Replace":
		if old, _, _ := f.Conn.Get(ctx, []byte(r.Key), time.Now()); old != nil {
			return store.Replaced, nil
		}
	}
	return f.Conn.Put(ctx, &changed)
}

func (f flawed) Marks(ctx context.Context, tags []string) (store.Marks, error) {
	marks, err := f.Conn.Marks(ctx, tags)
	if f.flaw == "ManyMarks" && marks.Now.Seq > 10 {
		clear(marks.Last)
	}
	return marks, err
}

func (f flawed) Invalidate(ctx context.Context, tags []string) (store.Marks, error) {
	if f.flaw == "Invalidate" || f.flaw == "NoOldRead" {
		tags = slices.Clone(tags)
		tags[len(tags)-1] = "another"
	}
	marks, err := f.Conn.Invalidate(ctx, tags)
	if f.flaw == "Marks" || f.flaw == "ConcurrentInvalidations" {
		clear(marks.Last)
	}
	return marks, err
}

func (f flawed) Scan(ctx context.Context, visit func(*store.Record) bool) error {
	return f.Conn.Scan(ctx, func(r *store.Record) bool { return visit(r) || f.flaw == "Scan" })
}

func (f flawed) Purge(ctx context.Context) (int, error) {
	if f.flaw == "Purge" {
		_, _ = f.Conn.Invalidate(ctx, []string{store.Everything})
	}
	return f.Conn.Purge(ctx)
}

// A failing suite fails its test, so each flawed store runs in a process of its own.
func TestFlawedStoresAreCaught(t *testing.T) {
	const variable = "STORETEST_FLAW"
	local := []string{
		"RoundTrip", "Replace", "Expiry", "Scan", "Purge", "Clock", "Marks", "Invalidate", "LateFill", "ForeignEpoch",
		"ManyMarks", "ConcurrentInvalidations", "NoOldRead", "MaxBytes", "MaxEntries", "MaxVariants", "MaxTagged", "Observe",
	}
	shared := []string{"FleetShares", "FleetInvalidatesAfterClose", "FleetLeases", "FleetMessages"}
	if flaw := os.Getenv(variable); flaw != "" {
		storetest.Run(t, func(t *testing.T) store.Store {
			if slices.Contains(shared, flaw) {
				return newHub(t, flaw)
			}
			return flawed{flaw: flaw}
		})
		return
	}
	for _, flaw := range slices.Concat(local, shared) {
		t.Run(flaw, func(t *testing.T) {
			child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestFlawedStoresAreCaught$/^"+flaw+"$")
			child.Env = append(os.Environ(), variable+"="+flaw)
			output, err := child.CombinedOutput()
			require.Error(t, err, "the suite passed")
			assert.Contains(t, string(output), "--- FAIL: TestFlawedStoresAreCaught/"+flaw)
			assert.NotContains(t, string(output), "panic:")
		})
	}
}
