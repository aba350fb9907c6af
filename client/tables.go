package client

import (
	"context"
	"iter"

	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/task"
)

// Table is a map of any size, in order of key, that is spread over the ring. Its keys
// have up to 1,024 bytes. A Table is safe for concurrent use, and gets faster as it
// learns where keys are.
type Table struct{ table *table.Table }

// TableOptions are the choices for CreateTable.
type TableOptions struct {
	// IndexBucket, if set, holds the tiers above the entries, which every search passes
	// through. It can have a faster pool. The table's users need rights in it too.
	IndexBucket string
}

// CreateTable makes a table in a bucket. Tables' names are apart from objects'.
func (c *Client) CreateTable(ctx context.Context, bucket, name string, options *TableOptions) (*Table, error) {
	return wrapTable(table.Create(ctx, c.session, address(bucket, name), orZero(options).IndexBucket, 0))
}

// OpenTable finds a table.
func (c *Client) OpenTable(ctx context.Context, bucket, name string) (*Table, error) {
	return wrapTable(table.Open(ctx, c.session, address(bucket, name)))
}

func wrapTable(t *table.Table, err error) (*Table, error) {
	if err != nil {
		return nil, err
	}
	return &Table{t}, nil
}

// Tables lists a bucket's tables.
func (c *Client) Tables(ctx context.Context, bucket string) ([]string, error) {
	return table.Names(ctx, c.session, bucket)
}

// DropTable frees the table's name at once, and has the nodes delete its entries.
func (c *Client) DropTable(ctx context.Context, bucket, name string) (Task, error) {
	id, err := task.DropTable(ctx, c.session, address(bucket, name))
	return Task{bucket, id}, err
}

// Bucket is where the table's entries are.
func (t *Table) Bucket() string { return t.table.Leaves }

// Get reads an entry, or fails with ErrNotFound.
func (t *Table) Get(ctx context.Context, key string) (MapEntry, error) {
	found, err := t.table.Get(ctx, key)
	return foundEntry(key, found, err)
}

// Set sets entries. Each is set atomically, but only a transaction sets them together.
// Many entries with nearby keys take few writes.
func (t *Table) Set(ctx context.Context, entries ...MapEntry) error {
	writes := make([]table.Write, len(entries))
	for i, e := range entries {
		writes[i] = e.write()
	}
	return t.table.Write(ctx, writes)
}

func (e MapEntry) write() table.Write {
	return table.Write{Key: e.Key, Value: e.Value, Expires: e.expires()}
}

// Delete deletes those of the entries that exist, each atomically.
func (t *Table) Delete(ctx context.Context, keys ...string) error {
	writes := make([]table.Write, len(keys))
	for i, key := range keys {
		writes[i] = table.Write{Key: key, Delete: true}
	}
	return t.table.Write(ctx, writes)
}

// Scan yields, in order, the entries with the prefix, from a key on. It shows every
// write that was acknowledged before it began, but is no snapshot.
func (t *Table) Scan(ctx context.Context, prefix, from string) iter.Seq2[MapEntry, error] {
	return func(yield func(MapEntry, error) bool) {
		for e, err := range t.table.Scan(ctx, prefix, from) {
			if !yield(entryFrom(e), err) {
				return
			}
		}
	}
}

// TableTx is a table within a transaction. Each part of the table that is touched
// counts as one of the transaction's objects.
type TableTx struct {
	table *table.Table
	tx    *Tx
}

// In is the table within the transaction.
func (t *Table) In(tx *Tx) TableTx { return TableTx{t.table, tx} }

// Get reads an entry, or fails with ErrNotFound.
func (t TableTx) Get(key string) (MapEntry, error) {
	found, err := t.table.GetIn(t.tx.tx, key)
	return foundEntry(key, found, err)
}

// Set sets an entry. If it or Delete fails, the transaction cannot commit.
func (t TableTx) Set(entry MapEntry) error { return t.table.WriteIn(t.tx.tx, entry.write()) }

// Delete deletes an entry, if it exists.
func (t TableTx) Delete(key string) error {
	return t.table.WriteIn(t.tx.tx, table.Write{Key: key, Delete: true})
}

// RequireEmpty fails with ErrCondition if the range has an entry before the transaction, which
// then cannot commit. Otherwise the transaction commits only while the range is still empty.
func (t TableTx) RequireEmpty(keys KeyRange) error {
	return t.table.RequireEmptyIn(t.tx.tx, keys.internal())
}
