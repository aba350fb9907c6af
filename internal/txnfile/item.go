package txnfile

import (
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/units"
)

// item is one element of any of the lists.
type item struct {
	has                         map[string]bool
	object                      client.Pointer
	key                         string
	data                        []byte
	metadata                    map[string]string
	ttl                         time.Duration
	add                         int64
	exists, absent, delete      bool
	revision, timestamp, before client.Revision
}

func (p *parser) item(t *Transaction, list, what string) error {
	at, it := p.position(), &item{has: map[string]bool{}}
	err := p.object(what, append([]string{"object"}, fields[list]...), func(key string) error {
		it.has[key] = true
		return p.field(it, key)
	})
	if err != nil {
		return err
	}
	if err := t.add(list, what, it); err != nil {
		return p.fault(at, "%s: %v", what, err)
	}
	return nil
}

func (p *parser) field(it *item, key string) (err error) {
	if flag := map[string]*bool{"exists": &it.exists, "absent": &it.absent, "delete": &it.delete}[key]; flag != nil {
		*flag, err = scalar[bool](p, key, "true or false")
		return err
	}
	switch key {
	case "add":
		it.add, err = scalar[int64](p, key, "a whole number")
		return err
	case "metadata":
		it.metadata = map[string]string{}
		return p.object("metadata", nil, func(name string) (err error) {
			it.metadata[name], err = scalar[string](p, name, "a string")
			return err
		})
	}
	at := p.position()
	text, err := scalar[string](p, key, "a string")
	if err != nil {
		return err
	}
	switch key {
	case "object":
		if err = it.object.UnmarshalText([]byte(text)); err == nil {
			err = record.CheckName(it.object.Name)
		}
	case "key":
		it.key = text
	case "text":
		it.data = []byte(text)
	case "base64":
		it.data, err = base64.StdEncoding.DecodeString(text)
	case "ttl":
		it.ttl, err = units.ParseDuration(text)
	case "revision":
		it.revision, err = client.ParseRevision(text)
	case "timestamp":
		it.timestamp, err = client.ParseRevision(text)
	case "before":
		it.before, err = client.ParseRevision(text)
	}
	if err != nil {
		return p.fault(at, "%q: %v", key, err)
	}
	return nil
}

// check reports an item that says too little, or contradicts itself.
func (it *item) check(list string) error {
	hasData := it.has["text"] || it.has["base64"]
	condition := it.exists || it.absent || it.revision+it.timestamp != 0 || it.before != 0
	switch {
	case !it.has["object"]:
		return errors.New(`it names no "object"`)
	case it.has["text"] && it.has["base64"]:
		return errors.New(`it has both "text" and "base64"`)
	case it.has["exists"] && !it.exists || it.has["absent"] && !it.absent:
		return errors.New(`false would ask for nothing: write "exists": true or "absent": true`)
	case it.absent && (it.exists || it.revision+it.timestamp != 0):
		return errors.New("nothing is both absent and present")
	case (list == "put" || list == "append") && !hasData:
		return errors.New(`it has neither "text" nor "base64"`)
	case list == "require" && !condition:
		return errors.New(`it asks for none of "revision", "exists" and "absent"`)
	case list == "references" && it.add == 0:
		return errors.New(`it has nothing to "add"`)
	case list == "entries" && (!it.has["key"] || hasData && it.delete || !hasData && !it.delete && !condition):
		return errors.New(`it needs a "key", and a condition, data or "delete"`)
	}
	return errors.Join(record.Attributes{Metadata: it.metadata}.Validate(), it.checkEntry(list))
}

func (it *item) checkEntry(list string) error {
	if list != "entries" {
		return nil
	}
	return record.CheckEntryChanges([]record.EntryChange{{Key: it.key, Value: it.data}})
}

func (t *Transaction) add(list, what string, it *item) error {
	if err := it.check(list); err != nil {
		return err
	}
	if t.objects[it.object] = true; len(t.objects) > api.MaxSteps {
		return fmt.Errorf("with it the transaction is on more than %d objects", api.MaxSteps)
	}
	if t.bytes += len(it.data); t.bytes > api.MaxTxnBytes {
		return fmt.Errorf("with it the transaction has more than %s of data", units.FormatSize(api.MaxTxnBytes))
	}
	p, sets := it.object, it.has["text"] || it.has["base64"]
	if list != "require" && list != "references" && (list != "entries" || sets || it.delete) {
		if err := t.change(p, list == "entries", it.key, what); err != nil {
			return err
		}
	}
	t.steps = append(t.steps, func(tx *client.Tx) {
		switch list {
		case "require":
			tx.Require(p, client.Condition{Absent: it.absent, Exists: it.exists, Revision: it.revision})
		case "put":
			tx.Put(p, it.data, &client.PutOptions{Metadata: it.metadata, TTL: it.ttl})
		case "append":
			tx.Append(p, it.data)
		case "delete":
			tx.Delete(p)
		case "bump":
			tx.Bump(p)
		case "references":
			tx.AddReferences(p, it.add)
		case "entries":
			tx.RequireEntry(p, it.key, client.EntryCondition{Absent: it.absent, Exists: it.exists, Timestamp: it.timestamp, Before: it.before})
			if sets {
				tx.SetEntry(p, client.MapEntry{Key: it.key, Value: it.data})
			} else if it.delete {
				tx.DeleteEntry(p, it.key)
			}
		}
	})
	return nil
}

// change refuses a second change to one thing, since the lists have no order.
func (t *Transaction) change(p client.Pointer, entry bool, key, what string) error {
	whole, anyEntry := target{object: p}, target{object: p, key: "entries"}
	clashes, marks := []target{whole, anyEntry}, []target{whole}
	if entry {
		this := target{object: p, entry: true, key: key}
		clashes, marks = []target{whole, this}, []target{anyEntry, this}
	}
	for _, clash := range clashes {
		if earlier := t.changed[clash]; earlier != "" {
			return fmt.Errorf("%s changes %s already", earlier, p)
		}
	}
	for _, mark := range marks {
		t.changed[mark] = what
	}
	return nil
}
