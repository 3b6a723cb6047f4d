package entries

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/arrival"
	"github.com/routecache/routecache/internal/httprule"
	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/lookup"
	"github.com/routecache/routecache/internal/policy"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/tag"
	"github.com/routecache/routecache/internal/validity"
)

// Response is a core.Response.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Condition is what Set requires of the entry that is there.
type Condition uint8

// The conditions of Set, Add and Update.
const (
	Always Condition = iota
	IfAbsent
	IfPresent
)

// Get returns the record at a target.
func (e *Editor) Get(ctx context.Context, at policy.Target) (*store.Record, error) {
	a, err := e.address(ctx, at)
	if err != nil {
		return nil, err
	}
	return e.read(ctx, a)
}

func (e *Editor) address(ctx context.Context, at policy.Target) (*address, error) {
	if e.Closed.Load() {
		return nil, ErrClosed
	}
	a, err := e.locate(ctx, at)
	return a, wrap(err)
}

func (e *Editor) read(ctx context.Context, a *address) (*store.Record, error) {
	ctx, _ = e.Tracker.Resolve(ctx)
	var found lookup.Found
	err := e.Finder.Find(ctx, &found, nil, &a.Identity, lookup.AnyDepth, false)
	if found.Record == nil && err == nil {
		return nil, ErrNotFound
	}
	return found.Record, wrap(err)
}

// Set stores a response at a target.
func (e *Editor) Set(ctx context.Context, at policy.Target, given Response, when Condition) error {
	a, err := e.address(ctx, at)
	if err != nil {
		return err
	}
	r, err := e.recordFor(a, given)
	if err != nil {
		return wrap(err)
	}
	ctx, s := e.Tracker.Resolve(ctx)
	if when != Always {
		e.editing.Lock()
		defer e.editing.Unlock()
	}
	_, absent := e.read(ctx, a)
	switch {
	case when == IfAbsent && !errors.Is(absent, ErrNotFound):
		return cmp.Or(absent, ErrExists)
	case when == IfPresent && absent != nil:
		return absent
	}

	outcome, err := e.put(ctx, s, r)
	switch {
	case err != nil:
		return wrap(err)
	case outcome == store.TooLarge:
		return errors.New("routecache: the response is above Config.MaxBytes")
	case validity.Stored(outcome) && absent == nil:
		e.Telemetry.Stored(ctx, r, store.Replaced)
	case validity.Stored(outcome):
		e.Telemetry.Stored(ctx, r, store.Added)
	}
	return nil
}

// put stores r as of the earliest moment at which its data may have been read: the arrival of the
// request that the call belongs to, or else now. It defeats every fill of the key that is under way.
func (e *Editor) put(ctx context.Context, s *arrival.Scope, r *store.Record) (store.Outcome, error) {
	if s != nil && s.Write != nil {
		if outcome, ok, err := s.Write.Keep(r); ok {
			return outcome, err
		}
	}
	caller := e.Tracker.Caller(ctx, s)
	now, err := e.Clock.Mark(ctx, []string{validity.Ender(r)}, caller.Own())
	base := &validity.Baseline{Since: now}
	if err == nil && caller != nil {
		base, err = e.Clock.Baseline(context.WithoutCancel(ctx), caller)
	}
	if err != nil {
		return store.Outdated, err
	}
	_, outcome, err := e.Clock.Put(ctx, base, r)
	return outcome, err
}

func (e *Editor) recordFor(a *address, given Response) (*store.Record, error) {
	p, fields := a.Policy, response.FieldsOf(given.Header)
	content := response.Content{
		Status: cmp.Or(given.Status, http.StatusOK), Body: slices.Clone(given.Body), Born: time.Now(), Life: p.Life,
		Method: cmp.Or(a.request.Method, http.MethodGet), URL: string(a.Keys.URL()), Personal: a.Personal,
		Unrouted: true, OwnLife: p.TTLSet,
	}
	content.Fields, _ = fields.Split([]string{"Content-Length"})
	var varyOK bool
	content.Vary, varyOK = httprule.Vary(policy.OwnVary(fields))
	switch {
	case !content.Plausible() || policy.AnswersCondition(content.Status):
		return nil, fmt.Errorf("status %d is not that of a complete response", content.Status)
	case fields.Has("Set-Cookie") || !varyOK:
		return nil, errors.New("a response with Set-Cookie or Vary: * is never stored")
	case int64(len(content.Body)) > p.MaxBodyBytes:
		return nil, errors.New("the body is above Config.MaxBodyBytes")
	}
	var at, variantOf string
	if at, content.Variant = a.Place(p.Version, content.Vary, false); len(content.Vary) == 0 && a.Traits&key.Selective == 0 {
		content.Variant = response.AnyVariant
	}
	p.AddHeaders(&content, content.Born)
	content.Selecting = a.Selecting(content.Vary)

	tags := append(e.Resources.AppendPaths(nil, a.request), httprule.Groups(fields.Get("Cache-Groups"))...)
	for _, t := range p.Tags {
		// A template is left for the route to fill.
		if name, ok := t.Fill(func(string) (string, bool) { return "", false }); ok {
			tags = append(tags, name)
		}
	}
	if tags = tag.Distinct(tags); len(tags) > tag.Max {
		return nil, fmt.Errorf("an entry can have at most %d tags", tag.Max)
	}
	if p.Version != "" {
		variantOf = string(a.Key)
		tags = append(tags, variantOf)
	}
	return validity.NewRecord(at, variantOf, tags, &content), nil
}
