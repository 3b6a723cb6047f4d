package core

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/memory"
	"github.com/routecache/routecache/internal/tag"
)

// maxVariants is how many variants a key may have in memory, besides the first.
const maxVariants = 64

// Config describes a cache. The zero value works.
type Config struct {
	// Resources names groups of paths that change together.
	Resources map[string]Resource

	// Defaults are the options that every annotation starts from.
	Defaults []Option

	// CacheAll caches every GET with Defaults, at the Use middleware. Authentication must then come
	// before that middleware, because a hit skips everything after it.
	CacheAll bool

	// MaxBytes bounds the memory of entries, keys, indexes and invalidation marks. The default
	// is 64 MiB.
	MaxBytes int64

	// MaxBodyBytes is the largest response body that is stored, and the largest request body that
	// is made part of a key. The default is 4 MiB.
	MaxBodyBytes int64

	// MaxEntries bounds the number of entries in memory. Zero means no limit.
	MaxEntries int

	// MaxWait is how long a request waits for an identical one before it runs the handler itself.
	// The default is 10 seconds.
	MaxWait time.Duration

	// MaxRefreshes bounds the background refreshes that run at once. The default is 64.
	MaxRefreshes int

	// RefreshTimeout is the deadline of a background refresh. The default is 30 seconds.
	RefreshTimeout time.Duration

	// Credentials names request headers that identify a caller, besides Authorization, Cookie,
	// X-API-Key and the others in docs/privacy.md.
	Credentials []string

	// NotCredentials takes headers off that list, such as Cookie on a site whose cookies never
	// change a response.
	NotCredentials []string

	// Store keeps the entries. The default is this process's memory.
	Store Store

	// Version keeps the entries of releases apart in a shared store, for a release that changes what its
	// handlers send. Invalidations reach the entries of every version. Empty is a version like any other.
	Version string

	// Logger gets warnings, and at debug level every decision. The default is slog.Default().
	Logger *slog.Logger
}

// Resource is a group of paths that change together. A successful write to one of them drops the
// entries of all of them, and those of the related resources.
type Resource struct {
	// Paths are prefixes by whole segments, as the client sends them. ":id", "{id}" and "*" each
	// match one segment.
	Paths []string

	// Related names the resources that are dropped with this one. Theirs are not.
	Related []string

	// MaxEntries bounds the resource's entries in memory, by exact LRU. Zero means no limit.
	MaxEntries int
}

// Store is where a cache keeps its entries. Package store describes how to write one.
type Store = store.Store

func (cfg Config) check() error {
	for name, negative := range map[string]bool{
		"MaxBytes": cfg.MaxBytes < 0, "MaxBodyBytes": cfg.MaxBodyBytes < 0, "MaxEntries": cfg.MaxEntries < 0,
		"MaxWait": cfg.MaxWait < 0, "MaxRefreshes": cfg.MaxRefreshes < 0, "RefreshTimeout": cfg.RefreshTimeout < 0,
	} {
		if negative {
			return fmt.Errorf("%s must not be negative", name)
		}
	}
	if err := checkTokens("Credentials", cfg.Credentials); err != nil {
		return err
	}
	return checkTokens("NotCredentials", cfg.NotCredentials)
}

func checkTokens(field string, names []string) error {
	for _, name := range names {
		if !httprule.IsToken(name) {
			return fmt.Errorf("%s: %q is not a valid name", field, name)
		}
	}
	return nil
}

func (cfg Config) withDefaults() Config {
	cfg.MaxBytes = cmp.Or(cfg.MaxBytes, 64<<20)
	cfg.MaxBodyBytes = cmp.Or(cfg.MaxBodyBytes, 4<<20)
	cfg.MaxWait = cmp.Or(cfg.MaxWait, 10*time.Second)
	cfg.MaxRefreshes = cmp.Or(cfg.MaxRefreshes, 64)
	cfg.RefreshTimeout = cmp.Or(cfg.RefreshTimeout, 30*time.Second)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.Resources = cloneResources(cfg.Resources)
	if cfg.Store == nil {
		cfg.Store = memory.Driver{}
	}
	return cfg
}

func cloneResources(resources map[string]Resource) map[string]Resource {
	clone := make(map[string]Resource, len(resources))
	for name, r := range resources {
		clone[name] = Resource{slices.Clone(r.Paths), slices.Clone(r.Related), r.MaxEntries}
	}
	return clone
}

// compileResources checks the resources, and returns them with their entry limits.
func compileResources(resources map[string]Resource) (*tag.Resources, map[string]int, error) {
	compiled, limits := &tag.Resources{Related: map[string][]string{}}, map[string]int{}
	for _, name := range slices.Sorted(maps.Keys(resources)) {
		r := resources[name]
		if name == "" || strings.HasPrefix(name, "/") || strings.ContainsAny(name, "{}") {
			return nil, nil, fmt.Errorf(`Resources[%q]: a name must not be empty, begin with "/" or have braces`, name)
		}
		for _, path := range r.Paths {
			if err := compiled.Paths.Add(path, name); err != nil {
				return nil, nil, fmt.Errorf("Resources[%q].Paths: %q: %w", name, path, err)
			}
		}
		for _, related := range r.Related {
			if _, ok := resources[related]; !ok {
				return nil, nil, fmt.Errorf("Resources[%q].Related: there is no resource %q", name, related)
			}
		}
		if r.MaxEntries < 0 {
			return nil, nil, fmt.Errorf("Resources[%q].MaxEntries must not be negative", name)
		}
		if compiled.Related[name] = r.Related; r.MaxEntries > 0 {
			limits[name] = r.MaxEntries
		}
	}
	return compiled, limits, nil
}
