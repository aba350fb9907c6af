package txnfile

import (
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// maxTTL is the nodes' bound, which is checked here to give the fault a position.
const maxTTL = 100 * 365 * 24 * time.Hour

// item is one element of any of the lists.
type item struct {
	has                         map[string]bool
	object, to                  client.Pointer
	keys                        client.KeyRange
	offset                      int64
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
		it.add, err = p.wholeNumber(key)
		return err
	case "offset", "size":
		it.offset, err = p.wholeNumber(key)
		return err
	case "metadata":
		it.metadata, err = p.metadata()
		return err
	}
	at := p.position()
	text, err := scalar[string](p, key, "a string")
	if err != nil {
		return err
	}
	switch key {
	case "object":
		it.object, err = pointer(text)
	case "to":
		it.to, err = pointer(text)
	case "prefix":
		it.keys = client.KeysWithPrefix(text)
	case "start":
		it.keys.From = text
	case "end":
		if it.keys.To = text; text == "" {
			err = errors.New("no key comes before the empty one: leave it out for a range with no end")
		}
	case "key":
		it.key = text
	case "text":
		it.data = []byte(text)
	case "base64":
		it.data, err = base64.StdEncoding.DecodeString(text)
	case "ttl":
		if it.ttl, err = units.ParseDuration(text); it.ttl > maxTTL {
			err = errors.New("an object's time to live is at most 100 years")
		}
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

func pointer(text string) (p client.Pointer, err error) {
	if err = p.UnmarshalText([]byte(text)); err == nil {
		err = record.CheckName(p.Name)
	}
	return p, err
}

// metadata stops at the value that passes the bound, however many follow.
func (p *parser) metadata() (map[string]string, error) {
	metadata, size := map[string]string{}, 0
	return metadata, p.object("metadata", nil, func(name string) (err error) {
		at := p.position()
		metadata[name], err = scalar[string](p, name, "a string")
		if size += len(name) + len(metadata[name]); err == nil && size > record.MaxMetadataBytes {
			return p.fault(at, "an object's metadata has at most %d bytes, and with %.40q this has more", record.MaxMetadataBytes, name)
		}
		return err
	})
}

func (it *item) hasData() bool { return it.has["text"] || it.has["base64"] }

// check reports an item that says too little, or contradicts itself.
func (it *item) check(list string) error {
	hasData := it.hasData()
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
	case (list == "put" || list == "append" || list == "write") && !hasData:
		return errors.New(`it has neither "text" nor "base64"`)
	case list == "write" && !it.has["offset"]:
		return errors.New(`it has no "offset"`)
	case list == "truncate" && !it.has["size"]:
		return errors.New(`it has no "size"`)
	case it.offset < 0:
		return errors.New("an offset or size cannot be negative")
	case list == "rename" && (!it.has["to"] || it.to == it.object):
		return errors.New(`it needs a "to" that names another object`)
	case it.has["prefix"] && (it.has["start"] || it.has["end"]):
		return errors.New(`it has both a "prefix" and a "start" or "end"`)
	case list == "empty":
		return record.Range{From: it.keys.From, To: it.keys.To}.Check(record.MaxEntryKeyBytes)
	case list == "require" && !condition:
		return errors.New(`it asks for none of "revision", "exists" and "absent"`)
	case list == "references" && it.add == 0:
		return errors.New(`it has nothing to "add"`)
	case it.add < -txbuilder.MaxReferenceChange || it.add > txbuilder.MaxReferenceChange:
		return fmt.Errorf("references change by at most %d at once", int64(txbuilder.MaxReferenceChange))
	case list == "entries" && hasData && it.delete:
		return errors.New(`it has both data and "delete"`)
	case list == "entries" && (!it.has["key"] || !hasData && !it.delete && !condition):
		return errors.New(`it needs a "key", and a condition, data or "delete"`)
	}
	if list == "entries" {
		return record.CheckEntryChanges([]record.EntryChange{{Key: it.key, Value: it.data}})
	}
	return record.Attributes{Metadata: it.metadata}.Validate()
}

func (it *item) addTo(tx *client.Tx, list string) error {
	switch p := it.object; list {
	case "require":
		tx.Require(p, client.Condition{Absent: it.absent, Exists: it.exists, Revision: it.revision})
	case "put":
		tx.Put(p, it.data, &client.PutOptions{Metadata: it.metadata, TTL: it.ttl})
	case "append":
		tx.Append(p, it.data)
	case "write":
		tx.WriteAt(p, it.offset, it.data)
	case "truncate":
		tx.Truncate(p, it.offset)
	case "rename":
		return tx.Rename(p, it.to)
	case "empty":
		tx.RequireEmpty(p, it.keys)
	case "delete":
		tx.Delete(p)
	case "bump":
		tx.Bump(p)
	case "references":
		tx.AddReferences(p, it.add)
	case "entries":
		tx.RequireEntry(p, it.key, client.EntryCondition{Absent: it.absent, Exists: it.exists, Timestamp: it.timestamp, Before: it.before})
		if it.hasData() {
			tx.SetEntry(p, client.MapEntry{Key: it.key, Value: it.data})
		} else if it.delete {
			tx.DeleteEntry(p, it.key)
		}
	}
	return nil
}
