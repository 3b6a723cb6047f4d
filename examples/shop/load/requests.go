package main

import (
	"fmt"
	"net/http"

	"github.com/routecache/routecache/examples/shop/internal/db"
)

// request is one thing that a shopper asks for, and how to judge the answer.
type request struct {
	method, path, body string
	write              bool
	check              func(body []byte) error
}

var searchTexts = []string{"steel", "roast", "dark", "leaf", "lemon", "cocoa", "honey", "250 g"}

// cartProducts is how many products, the first ones, shoppers put in their carts.
const cartProducts = 4

// read picks a read. It must be called just before the request is sent, as it takes the floor.
func (s *shopper) read() request {
	floor := s.truth.floor()
	list := func(f db.Filter) func([]byte) error {
		return decoded(func(got []db.Product) error { return s.truth.checkList(got, f, floor) })
	}
	search := func(text string) request {
		return request{method: http.MethodPost, path: "/api/search", body: fmt.Sprintf(`{"text":%q}`, text), check: list(db.Filter{Text: text})}
	}

	switch n := s.random.IntN(100); {
	case n < 35:
		id := s.anyProduct()
		return get(fmt.Sprint("/api/products/", id),
			decoded(func(got db.Product) error { return s.truth.checkProduct(got, id, floor) }))
	case n < 55:
		category := s.truth.categories[s.random.IntN(len(s.truth.categories))].Name
		return get("/api/products?category="+category, list(db.Filter{Category: category}))
	case n < 65:
		return get("/api/products", list(db.Filter{}))
	case n < 75:
		return get("/api/categories", decoded(s.truth.checkCategories))
	case n < 88:
		return search(searchTexts[s.random.IntN(len(searchTexts))])
	case n < 90:
		return search(fmt.Sprint("rare ", s.random.Uint64())) // never repeated: the cache must let go of these
	default:
		return get("/api/cart",
			decoded(func(got db.Cart) error { return s.truth.checkCart(got, s.id, s.cart, floor) }))
	}
}

// arrive is a shopper's first request, whose answer brings its cookie and its id.
func (s *shopper) arrive() request {
	return get("/api/cart", decoded(func(got db.Cart) error {
		s.id = got.Shopper
		return s.truth.claim(s.id)
	}))
}

func (s *shopper) editProduct() request {
	id, cents := s.anyProduct(), s.random.Int64N(100_000)
	return request{
		method: http.MethodPatch, path: fmt.Sprint("/api/products/", id), write: true,
		body: fmt.Sprintf(`{"cents":%d,"stock":%d}`, cents, stockFor(id, cents)),
		check: decoded(func(got db.Product) error {
			s.truth.edited(got)
			return s.truth.checkProduct(got, id, nil)
		}),
	}
}

func (s *shopper) changeCart() request {
	id, quantity := 1+s.random.Int64N(cartProducts), 1+s.random.Int64N(99)
	body := fmt.Sprintf(`{"quantity":%d}`, quantity)
	return request{
		method: http.MethodPut, path: fmt.Sprint("/api/cart/items/", id), body: body, write: true,
		check: func(got []byte) error {
			s.cart[id] = quantity
			if string(got) != body {
				return fmt.Errorf("%w: got %.80q, want %q", errWrong, got, body)
			}
			return nil
		},
	}
}

func (s *shopper) anyProduct() int64 { return 1 + s.random.Int64N(int64(len(s.truth.seed))) }

func get(path string, check func([]byte) error) request {
	return request{method: http.MethodGet, path: path, check: check}
}
