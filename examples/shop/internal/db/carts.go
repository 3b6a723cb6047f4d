package db

import "context"

// Cart is what one shopper means to buy, at today's prices.
type Cart struct {
	Shopper string `json:"shopper"`
	Items   []Item `json:"items"`
	Cents   int64  `json:"cents"`
}

// Item is one line of a cart.
type Item struct {
	Product  Product `json:"product"`
	Quantity int64   `json:"quantity"`
}

func (i *Item) fields() []any { return append(i.Product.fields(), &i.Quantity) }

// Cart returns a shopper's cart, by product id. A new shopper's is empty.
func (db *DB) Cart(ctx context.Context, shopper string) (Cart, error) {
	items, err := query(ctx, db, (*Item).fields, `
		SELECT `+productColumns+`, quantity FROM cart_items JOIN products ON id = product
		WHERE shopper = ? AND quantity > 0 ORDER BY id`, shopper)
	cart := Cart{Shopper: shopper, Items: items}
	for _, item := range items {
		cart.Cents += item.Quantity * item.Product.Cents
	}
	return cart, err
}

// SetQuantity sets how many of a product a shopper's cart holds, or returns ErrNotFound.
func (db *DB) SetQuantity(ctx context.Context, shopper string, product, quantity int64) error {
	return db.write(ctx, []any{&product}, `
		INSERT OR REPLACE INTO cart_items (shopper, product, quantity)
		SELECT ?, id, ? FROM products WHERE id = ? RETURNING product`, shopper, quantity, product)
}
