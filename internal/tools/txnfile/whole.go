package txnfile

import (
	"cmp"
	"fmt"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/api"
)

// entryBytes is what api.Txn counts for an entry, beside its key and value.
const entryBytes = 16

// object has the items, as in `item 2 of "put"`, that have said each thing of an object.
type object struct {
	required, changed, deleted, counted, changedEntry string
	entries                                           map[string]string
}

// touch is an object that an item is on, and the list whose items do the same to it.
type touch struct {
	object client.Pointer
	as     string
}

// add takes an item if it is sound, fits, and agrees with those before it.
func (t *Transaction) add(list, what string, it *item) error {
	if err := it.check(list); err != nil {
		return err
	}
	touched := []touch{{it.object, list}}
	if list == "rename" {
		touched = []touch{{it.object, "delete"}, {it.to, "put"}}
	}
	for _, one := range touched {
		if t.objects[one.object] == nil {
			t.objects[one.object] = &object{entries: map[string]string{}}
		}
	}
	if list == "entries" || list == "empty" {
		t.entryBytes += len(it.key) + len(it.data) + len(it.keys.From) + len(it.keys.To) + entryBytes
	} else {
		t.dataBytes += len(it.data)
	}
	switch {
	case len(t.objects) > api.MaxSteps:
		return fmt.Errorf("with it the transaction is on more than %d objects", api.MaxSteps)
	case t.dataBytes > api.MaxTxnBytes:
		return fmt.Errorf("with it the transaction has more than %s of data", units.FormatSize(api.MaxTxnBytes))
	case t.entryBytes > api.MaxTxnEntryBytes:
		return fmt.Errorf("with it the transaction has more than %s of entries", units.FormatSize(api.MaxTxnEntryBytes))
	}
	for _, one := range touched {
		if earlier := t.objects[one.object].note(one.as, what, it); earlier != "" {
			return fmt.Errorf("it does not go together with %s, which is also on %s", earlier, one.object)
		}
	}
	t.steps = append(t.steps, func(tx *client.Tx) error { return it.addTo(tx, list) })
	return nil
}

// note returns an earlier item that this one clashes with. The lists have no order, so
// each thing is said of an object once.
func (o *object) note(list, what string, it *item) (earlier string) {
	switch list {
	case "require":
		earlier, o.required = o.required, what
	case "empty":
	case "references":
		earlier, o.counted = cmp.Or(o.counted, o.deleted), what
	case "delete":
		earlier, o.changed, o.deleted = cmp.Or(o.changed, o.changedEntry, o.counted), what, what
	case "entries":
		if earlier, o.entries[it.key] = o.entries[it.key], what; it.hasData() || it.delete {
			earlier, o.changedEntry = cmp.Or(earlier, o.changed), what
		}
	default:
		earlier, o.changed = cmp.Or(o.changed, o.changedEntry), what
	}
	return earlier
}
