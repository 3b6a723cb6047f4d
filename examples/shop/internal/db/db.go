// Package db keeps the shop's products and carts in SQLite. It knows nothing of the cache.
package db

import (
	"context"
	"database/sql"
	_ "embed" // for the schema
	"errors"
	"fmt"
	"net/url"
	"sync/atomic"

	_ "modernc.org/sqlite" // the driver
)

// ErrNotFound says that there is no such product.
var ErrNotFound = errors.New("no such product")

//go:embed schema.sql
var schema string

// settings let several processes use one file: readers never wait, and writers wait their turn.
const settings = "_pragma=busy_timeout(10000)&_pragma=journal_mode(WAL)&_pragma=synchronous(NORMAL)"

const connections = 8

// DB is the shop's database.
type DB struct {
	pool  *sql.DB
	reads atomic.Int64
}

// Open opens a database file, and makes and seeds it if it is new.
func Open(ctx context.Context, file string) (*DB, error) {
	pool, err := sql.Open("sqlite", "file:"+url.PathEscape(file)+"?"+settings)
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)
	if _, err := pool.ExecContext(ctx, schema); err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", file, err), pool.Close())
	}
	return &DB{pool: pool}, nil
}

// Close closes the database.
func (db *DB) Close() error { return db.pool.Close() }

// Reads returns how many SELECT queries have been made.
func (db *DB) Reads() int64 { return db.reads.Load() }

// query runs a SELECT and returns a T for each row. fields says where in a T the columns go.
func query[T any](ctx context.Context, db *DB, fields func(*T) []any, statement string, args ...any) ([]T, error) {
	db.reads.Add(1)
	rows, err := db.pool.QueryContext(ctx, statement, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()

	all := []T{}
	for rows.Next() {
		var one T
		if err := rows.Scan(fields(&one)...); err != nil {
			return nil, err
		}
		all = append(all, one)
	}
	return all, rows.Err()
}

// write runs a statement that returns one row, or ErrNotFound if it matched none.
//
// It runs to its end even if ctx does not. A statement that is cancelled as it commits reports an
// error although it took effect, and a write that reports an error invalidates nothing.
func (db *DB) write(ctx context.Context, into []any, statement string, args ...any) error {
	err := db.pool.QueryRowContext(context.WithoutCancel(ctx), statement, args...).Scan(into...)
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotFound
	}
	return err
}
