package db

import "context"

// Product is something for sale.
type Product struct {
	ID          int64  `json:"id"`
	Category    string `json:"category"`
	Name        string `json:"name"`
	Description string `json:"description"`
	Cents       int64  `json:"cents"`
	Stock       int64  `json:"stock"`
	// Version starts at 1 and rises with each edit.
	Version int64 `json:"version"`
}

const productColumns = "id, category, name, description, cents, stock, version"

func (p *Product) fields() []any {
	return []any{&p.ID, &p.Category, &p.Name, &p.Description, &p.Cents, &p.Stock, &p.Version}
}

// Category is a group of products.
type Category struct {
	Name string `json:"name"`
	// InStock counts its products that are not sold out.
	InStock int `json:"inStock"`
}

func (c *Category) fields() []any { return []any{&c.Name, &c.InStock} }

// Filter picks products. The zero value picks all.
type Filter struct {
	Category string `json:"category"`
	// Text is looked for in the name and the description, in either case.
	Text string `json:"text"`
}

// Edit is a change to a product. A nil field stays as it is.
type Edit struct {
	Name  *string `json:"name,omitempty" binding:"omitnil,min=1,max=60"`
	Cents *int64  `json:"cents,omitempty" binding:"omitnil,min=0,max=1000000"`
	Stock *int64  `json:"stock,omitempty" binding:"omitnil,min=0,max=1000000"`
}

// Categories returns all categories, by name.
func (db *DB) Categories(ctx context.Context) ([]Category, error) {
	return query(ctx, db, (*Category).fields,
		`SELECT category, sum(stock > 0) FROM products GROUP BY category ORDER BY category`)
}

// Products returns the products that a filter picks, by id.
func (db *DB) Products(ctx context.Context, f Filter) ([]Product, error) {
	return query(ctx, db, (*Product).fields, `
		SELECT `+productColumns+` FROM products
		WHERE ?1 IN ('', category) AND instr(lower(name || ' ' || description), lower(?2))
		ORDER BY id`, f.Category, f.Text)
}

// Product returns one product, or ErrNotFound.
func (db *DB) Product(ctx context.Context, id int64) (Product, error) {
	found, err := query(ctx, db, (*Product).fields, `SELECT `+productColumns+` FROM products WHERE id = ?`, id)
	if err != nil {
		return Product{}, err
	}
	if len(found) == 0 {
		return Product{}, ErrNotFound
	}
	return found[0], nil
}

// EditProduct changes a product and returns its new state, or ErrNotFound.
func (db *DB) EditProduct(ctx context.Context, id int64, e Edit) (Product, error) {
	var p Product
	err := db.write(ctx, p.fields(), `
		UPDATE products
		SET name = coalesce(?, name), cents = coalesce(?, cents), stock = coalesce(?, stock), version = version + 1
		WHERE id = ? RETURNING `+productColumns, e.Name, e.Cents, e.Stock, id)
	return p, err
}
