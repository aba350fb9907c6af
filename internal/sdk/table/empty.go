package table

import (
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// FirstIn reads the first entry of a range as it is before the transaction. If there is one,
// the transaction requires that entry. If there is none, it requires that the range stays empty.
func (t *Table) FirstIn(tx *txbuilder.Tx, r record.Range) (*record.Entry, error) {
	if err := r.Check(MaxKeyBytes); err != nil {
		return nil, err
	}
	for {
		n, err := t.findIn(tx, 0, r.From, record.Query{From: itemKey + r.From, Limit: 1})
		if err != nil {
			return nil, err
		}
		if len(n.items) > 0 && r.Has(n.items[0].Key) {
			tx.Saw(n.address(), itemKey+n.items[0].Key, &n.items[0])
			return &n.items[0], nil
		}
		items := record.Range{From: itemKey + r.From}
		if r.To != "" {
			items.To = itemKey + r.To
		}
		if tx.SawEmpty(n.address(), items); n.Right == 0 || !r.Has(n.High) {
			return nil, nil
		}
		r.From = n.High
	}
}

// RequireEmptyIn fails the transaction unless the range has no entry before it.
func (t *Table) RequireEmptyIn(tx *txbuilder.Tx, r record.Range) error {
	found, err := t.FirstIn(tx, r)
	if found != nil {
		err = wire.Errorf(wire.Condition, "the table's range is not empty: it has the entry %.40q", found.Key)
	}
	tx.Fail(err)
	return err
}
