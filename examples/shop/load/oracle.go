package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/routecache/routecache/examples/shop/internal/db"
)

var (
	// errWrong marks a body that was never the answer to its request: another URL's, another
	// shopper's, or a damaged one.
	errWrong = errors.New("wrong body")
	// errOld marks a body from before a write that had been answered when the request started.
	errOld = errors.New("old read")
)

// versions holds a version for each product id.
type versions map[int64]int64

// oracle knows what the shop may answer, without asking the shop. Edits change only a product's
// price and stock, and set the stock to a checksum, so a product can be verified at any version.
type oracle struct {
	seed       []db.Product // by id, from 1
	categories []db.Category

	mu       sync.Mutex
	answered versions // the newest edits that have been answered; replaced, never changed
	shoppers map[string]bool
}

func newOracle(ctx context.Context, database *db.DB) (*oracle, error) {
	seed, err := database.Products(ctx, db.Filter{})
	if err != nil {
		return nil, err
	}
	categories, err := database.Categories(ctx)
	return &oracle{seed: seed, categories: categories, answered: versions{}, shoppers: map[string]bool{}}, err
}

// stockFor is the checksum. It is never 0, so the categories' counts stay as they are.
func stockFor(id, cents int64) int64 { return 1 + (cents*31+id*7919)%99991 }

// floor returns the oldest versions that a request which starts now may get.
func (o *oracle) floor() versions {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.answered
}

// edited records that an edit has been answered with p.
func (o *oracle) edited(p db.Product) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.answered = maps.Clone(o.answered)
	o.answered[p.ID] = max(o.answered[p.ID], p.Version)
}

// claim checks that no other shopper has been given this id.
func (o *oracle) claim(shopper string) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.shoppers[shopper] {
		return fmt.Errorf("%w: a new shopper got the cart of %q", errWrong, shopper)
	}
	o.shoppers[shopper] = true
	return nil
}

func (o *oracle) checkProduct(got db.Product, id int64, floor versions) error {
	if id < 1 || id > int64(len(o.seed)) {
		return fmt.Errorf("%w: there is no product %d", errWrong, id)
	}
	want := o.seed[id-1]
	if got.Version > want.Version {
		want.Version, want.Cents, want.Stock = got.Version, got.Cents, stockFor(id, got.Cents)
	}
	if got != want {
		return fmt.Errorf("%w: got %+v, want %+v", errWrong, got, want)
	}
	if got.Version < floor[id] {
		return fmt.Errorf("%w: product %d at version %d, after %d", errOld, id, got.Version, floor[id])
	}
	return nil
}

func (o *oracle) checkList(got []db.Product, f db.Filter, floor versions) error {
	var ids []int64
	for _, p := range o.seed {
		if (f.Category == "" || f.Category == p.Category) &&
			(f.Text == "" || strings.Contains(strings.ToLower(p.Name+" "+p.Description), f.Text)) {
			ids = append(ids, p.ID)
		}
	}
	if len(got) != len(ids) {
		return fmt.Errorf("%w: %d products for %+v, want %d", errWrong, len(got), f, len(ids))
	}
	var err error
	for i, id := range ids {
		err = errors.Join(err, o.checkProduct(got[i], id, floor))
	}
	return err
}

func (o *oracle) checkCategories(got []db.Category) error {
	if !slices.Equal(got, o.categories) {
		return fmt.Errorf("%w: categories %v, want %v", errWrong, got, o.categories)
	}
	return nil
}

// checkCart checks the cart of a shopper who has put these quantities in it, by product id.
func (o *oracle) checkCart(got db.Cart, shopper string, quantities map[int64]int64, floor versions) error {
	if got.Shopper != shopper {
		return fmt.Errorf("%w: %q got the cart of %q", errWrong, shopper, got.Shopper)
	}
	var err error
	held, cents := map[int64]int64{}, int64(0)
	for _, item := range got.Items {
		held[item.Product.ID] = item.Quantity
		cents += item.Quantity * item.Product.Cents
		err = errors.Join(err, o.checkProduct(item.Product, item.Product.ID, floor))
	}
	if cents != got.Cents {
		return fmt.Errorf("%w: a total of %d for items worth %d", errWrong, got.Cents, cents)
	}
	if !maps.Equal(held, quantities) {
		err = errors.Join(err, fmt.Errorf("%w: the cart holds %v, want %v", errOld, held, quantities))
	}
	return err
}

// decoded returns a check of bytes, from a check of the one JSON value that they must hold.
func decoded[T any](check func(T) error) func([]byte) error {
	return func(body []byte) error {
		var value T
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&value); err != nil || decoder.InputOffset() != int64(len(body)) {
			return fmt.Errorf("%w: %.80q is not a %T", errWrong, body, value)
		}
		return check(value)
	}
}
